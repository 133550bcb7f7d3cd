#!/usr/bin/env bash
# Builds keyturn and runs its main job in a temporary folder and home. Needs only Go.
set -euo pipefail

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
(cd "$(dirname "$0")/.." && CGO_ENABLED=0 go build -o "$scratch/bin/keyturn" ./cmd/keyturn)
export PATH="$scratch/bin:$PATH" KEYTURN_HOME="$scratch/maintainer" KEYTURN_PASSPHRASE="only for the tour"

step() { printf '\n== %s\n' "$1"; }

# run STATUS COMMAND... shows and runs a command, which must exit with that status.
run() {
	local want=$1 got=0
	shift
	printf '$ %s\n' "$*"
	"$@" 2>&1 || got=$?
	if [ "$got" != "$want" ]; then
		echo "the tour expected exit $want, and got $got" >&2
		exit 1
	fi
}

# download fetches the release from the mirror with a history, and verifies it with only the pin.
download() {
	local want=$1 history=$2
	mkdir -p "$scratch/downloads"
	cp "$scratch"/mirror/* "$scratch/downloads"
	cp "$history" "$scratch/downloads/ATOMS.history.jsonl"
	(cd "$scratch/downloads" && KEYTURN_HOME="$scratch/user" run "$want" keyturn verify app.tar.gz --pin "$pin")
}

mkdir "$scratch/acme" "$scratch/mirror" && cd "$scratch/acme"
echo "release 1.0" >app.tar.gz

step "Start a catalog, sign a file and verify it"
run 0 keyturn init | tee "$scratch/init.txt"
pin=$(grep -o 'sha256:[0-9a-f]*' "$scratch/init.txt")
run 0 keyturn sign app.tar.gz
run 0 keyturn verify app.tar.gz

step "Tamper with the file: verification fails"
echo "backdoor" >>app.tar.gz
run 5 keyturn verify app.tar.gz
echo "release 1.0" >app.tar.gz

step "Move the release to a mirror. A user verifies it against the pin"
mv app.tar.gz app.tar.gz.ktsig "$scratch/mirror"
download 0 ATOMS.history.jsonl
cp ATOMS.history.jsonl "$scratch/old-history"

step "Rotate the key. The release is gone from this disk, and still verifies with the same pin"
run 0 keyturn keys rotate acme
download 0 ATOMS.history.jsonl

step "The history from before the rotation is now refused"
download 5 "$scratch/old-history"

step "Withdraw the release: users see why"
run 0 keyturn withdraw "$scratch/mirror/app.tar.gz.ktsig" --reason "it corrupts databases"
download 5 ATOMS.history.jsonl

step "The catalog at a glance"
run 0 keyturn status
