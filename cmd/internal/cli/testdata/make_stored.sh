# Writes one of every stored format into the working folder. TestStoredFormats runs it.
keyturn keys new release
keyturn keys new audit --algorithm ed25519+ml-dsa-65
keyturn keys new audit-2 --after audit
keyturn keys new publisher --algorithm ed25519
keyturn keys new stolen --algorithm ed25519
keyturn keys new root --algorithm ml-dsa-44
keyturn keys new remote --backend vault-transit:transit --mldsa-backend vault-kv:secret/keys

echo "release 1.0" > catalog/app.txt
keyturn init catalog --name acme --key release --json | grep -o 'sha256:[0-9a-f]*' | head -1 > pin.txt
keyturn sign catalog/app.txt catalog/compositions
keyturn keys rotate release --catalog catalog
keyturn verify catalog/app.txt --pin "$(cat pin.txt)"
KEYTURN_HOME=$PWD/newcomer keyturn keys new --role editor --catalog catalog
rm -r newcomer

keyturn keys export audit > ledger.jwks
keyturn chain append ledger.jsonl --key audit --type deploy --actor ci --payload '{"n": 1.5, "s": "é"}'
keyturn chain rotate ledger.jsonl --key audit --to audit-2
keyturn chain head ledger.jsonl --key audit-2 > head.json
keyturn chain prove ledger.jsonl --head head.json --sequence 1 > proof.json

echo '{"artifact_type": "exchange"}' | tee exchange.json > revoked.json
echo '{"format": "keyturn-artifact-policy-v1", "purposes": ["publisher"]}' > policy.json
keyturn artifact sign exchange.json --key publisher
keyturn artifact sign revoked.json --key stolen
keyturn trust add publisher --trust trust.jwks --purpose publisher,revocations
keyturn trust add stolen --trust trust.jwks
cp trust.jwks before.jwks
keyturn trust revoke stolen --reason compromised --trust trust.jwks --key publisher
mv before.jwks trust.jwks
keyturn artifact verify exchange.json --trust trust.jwks

keyturn identity init alice@example.test --experimental --key publisher --json | grep -o '[0-9a-f]\{64\}' | head -1 > identity-pin.txt
keyturn identity rotate --experimental > records.txt
keyturn identity resolve alice@example.test --experimental --pin "$(cat identity-pin.txt)" --records records.txt

keyturn custodian allow https://app.example --key root --scopes MessageCreateAction

# A second catalog, whose releases are gone from its folder. Their signatures are on a mirror.
mkdir releases mirror
cd releases
keyturn keys new builds --algorithm ml-dsa-44
keyturn init --name builds --key builds --json | grep -o 'sha256:[0-9a-f]*' | head -1 > ../releases-pin.txt
publish() {
	echo "$1" > "$1"
	keyturn sign "$1"
	mv "$1" "$1.ktsig" ../mirror
}
publish sealed.txt
publish withdrawn.txt

# A repository cannot be stored within another, so only its signed commit and tag are kept.
git init --template=
git config gpg.format x509
git config user.signingKey builds
git commit -S --allow-empty -m "Release 1.0"
git tag -s v1.0 -m "Release 1.0"
git cat-file commit v1.0 > ../mirror/commit.txt
git cat-file tag v1.0 > ../mirror/tag.txt

keyturn keys rotate builds --algorithm ml-dsa-44
keyturn withdraw ../mirror/withdrawn.txt.ktsig --reason "it corrupts databases"
rm -rf .git

# Someone without a key proposes a seal, which stays pending.
publish pending.txt
KEYTURN_HOME=$PWD/../newcomer keyturn seal --all
rm -rf ../newcomer
publish recorded.txt
cd ..

# A third catalog, with a service key and a sealed ledger. The home keeps its pin by name.
keyturn keys new services --algorithm ml-dsa-44
services_pin=$(keyturn init services --key services --json | grep -o 'sha256:[0-9a-f]*' | head -1)
keyturn keys new journal --use ledger:journal --catalog services
keyturn chain append journal.jsonl --key journal --type t --actor a
keyturn chain seal journal.jsonl --ledger journal --catalog services
keyturn keys revoke journal --reason compromised --catalog services
keyturn pins add services "$services_pin" --from services
sed 's|"from":"[^"]*"|"from":"https://example.test/ATOMS.history.jsonl"|' home/pins/named-services.json > named.json
mv named.json home/pins/named-services.json

# A fourth catalog, with an offline root, a holder's name, a checksum list and a destroyed key.
keyturn init rooted --algorithm ml-dsa-44 --root root.age --holder "Release pipeline" --json |
	grep -o 'sha256:[0-9a-f]*' | head -1 > rooted-pin.txt
mkdir -p listed/linux
echo "for Linux" > listed/linux/app
keyturn sign --checksums listed/SHA256SUMS listed --catalog rooted
keyturn keys backup rooted --out backup.age
keyturn keys rotate rooted --catalog rooted --key root.age --algorithm ml-dsa-44
keyturn keys destroy rooted --catalog rooted --yes
keyturn chain verify ledger.jsonl --trust ledger.jwks --state ledger-state.json

# The home's notes of its catalogs name this folder, which will be gone.
for note in home/catalogs/*; do
	sed "s|$(pwd -P)|/gone|" "$note" > note.tmp
	mv note.tmp "$note"
done
