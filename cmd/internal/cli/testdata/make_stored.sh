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
