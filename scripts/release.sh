#!/usr/bin/env bash
# Builds the release archives and keyturn-verify for each system, and signs each of them, and
# one checksum list of all, with the keyturn that it has built.
#
#   scripts/release.sh VERSION DIR [OS/ARCH...]
#
# DIR is the catalog of releases. If it is none yet, it is started with a new key.
# Needs Go, tar and zip.
set -euo pipefail

if (($# < 2)) || [[ ! $1 =~ ^[0-9A-Za-z][0-9A-Za-z.+-]*$ ]]; then
	echo "usage: $0 VERSION DIR [OS/ARCH...]" >&2
	exit 4
fi
version=$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
shift 2
targets=("$@")
if ((${#targets[@]} == 0)); then targets=({linux,darwin,windows}/{amd64,arm64}); fi

archive_of() {
	local name=keyturn-$version-${1/\//-}
	if [[ $1 == windows/* ]]; then echo "$name.zip"; else echo "$name.tar.gz"; fi
}
for target in "${targets[@]}"; do
	if [[ -e $out/$(archive_of "$target").ktsig ]]; then
		echo "$out/$(archive_of "$target") is already released; choose another version" >&2
		exit 4
	fi
done

cd "$(dirname "${BASH_SOURCE[0]}")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CGO_ENABLED=0

build() {
	local flags="-s -w -X github.com/keyturn/keyturn/cmd/internal/core.release=$version"
	# The verifier is largest on Windows. Less padding between functions keeps it within its limit.
	if [[ ${GOOS:-} == windows ]]; then flags+=" -funcalign=16"; fi
	go build -trimpath -ldflags "$flags" -o "$1" ./cmd/keyturn ./cmd/keyturn-verify
}

build "$work/bin/"
keyturn=$work/bin/keyturn
if [[ ! -e $out/ATOMS.yml ]]; then "$keyturn" init "$out" --name keyturn-releases; fi
go run -trimpath ./cmd/internal/manpages "$work/common" "$version"
cp -R README.md docs "$work/common"

archives=()
for target in "${targets[@]}"; do
	name=keyturn-$version-${target/\//-}
	archive=$(archive_of "$target")
	echo "building $archive" >&2
	cp -R "$work/common" "$work/$name"
	GOOS=${target%/*} GOARCH=${target#*/} build "$work/$name/"
	if [[ $archive == *.zip ]]; then
		(cd "$work" && zip -qr "$archive" "$name")
	else
		tar -C "$work" -czf "$work/$archive" "$name"
	fi
	archives+=("$archive")

	# An installer fetches this one file, so it is released by itself too.
	suffix=
	if [[ $target == windows/* ]]; then suffix=.exe; fi
	verifier=keyturn-verify-$version-${target/\//-}$suffix
	cp "$work/$name/keyturn-verify$suffix" "$work/$verifier"
	archives+=("$verifier")
done

# Only now does anything reach DIR, so a failed build leaves no part of a release.
(cd "$work" && mv "${archives[@]}" "$out")
cd "$out"
"$keyturn" sign "${archives[@]}"
"$keyturn" sign --checksums "keyturn-$version-SHA256SUMS" "${archives[@]}"
"$keyturn" verify "${archives[@]}"
"$keyturn" verify --checksums "keyturn-$version-SHA256SUMS"
