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

# download copies what a user would fetch, and verifies it there with only the pin.
download() {
	mkdir -p "$scratch/downloads"
	cp "$2/app.tar.gz" "$2/app.tar.gz.ktsig" "$2/ATOMS.history.jsonl" "$scratch/downloads"
	(cd "$scratch/downloads" && KEYTURN_HOME="$scratch/user" run "$1" keyturn verify app.tar.gz --pin "$pin")
}

mkdir "$scratch/acme" && cd "$scratch/acme"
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

step "A user verifies a download against the pin"
download 0 .
cp -R . "$scratch/before-rotation"

step "Rotate the key: the original pin still verifies"
run 0 keyturn keys rotate acme
download 0 .

step "The history from before the rotation is now refused"
download 5 "$scratch/before-rotation"

step "The catalog at a glance"
run 0 keyturn status
