package chaincmd

import (
	"encoding/hex"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// bareKeys returns the keys of --ed25519-pub and --mldsa65-pub, which pair up in their order.
func (f *PinFlags) bareKeys() ([]ledger.Key, error) {
	edKeys, err := parseKeyFlags("ed25519-pub", key.Ed25519, f.ed25519)
	if err != nil {
		return nil, err
	}
	mlKeys, err := parseKeyFlags("mldsa65-pub", key.MLDSA65, f.mldsa65)
	if err != nil {
		return nil, err
	}
	if len(mlKeys) > 0 && len(mlKeys) != len(edKeys) {
		return nil, core.Usage("--ed25519-pub gives %s, and --mldsa65-pub gives %d", app.Count(len(edKeys), "key"), len(mlKeys)).
			WithHint("give both halves of each pair, in the order in which the pairs held the ledger")
	}
	keys := make([]ledger.Key, len(edKeys))
	for i, public := range edKeys {
		if len(mlKeys) > 0 {
			public, err = key.NewPair(public, mlKeys[i])
			if err != nil {
				return nil, err
			}
		}
		keys[i].Public = public
	}
	return keys, nil
}

// parseKeyFlags reads the values of one flag. A key that is repeated counts once.
func parseKeyFlags(flag string, alg key.Algorithm, values []string) ([]*key.PublicKey, error) {
	var keys []*key.PublicKey
	for _, value := range values {
		public, err := parseKeyFlag(flag, alg, value)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(keys, public.Equal) {
			keys = append(keys, public)
		}
	}
	return keys, nil
}

// parseKeyFlag reads a flag's key: hex, or @ and a file of hex or of raw bytes.
func parseKeyFlag(flag string, alg key.Algorithm, value string) (*key.PublicKey, error) {
	spelled, err := keyFlagAsHex(value)
	if err != nil {
		return nil, err
	}
	raw, err := hex.DecodeString(strings.Join(strings.Fields(spelled), ""))
	if err != nil {
		return nil, mishap.Explain(core.Usage("--%s is not hex", flag), []byte(spelled), "the key that --"+flag+" needs")
	}
	public, err := key.NewPublicKey(alg, raw)
	if err != nil {
		return nil, core.Usage("--%s: %v", flag, err)
	}
	return public, nil
}

// keyFlagAsHex returns the text that should be hex: the value itself, or what its file holds.
func keyFlagAsHex(value string) (string, error) {
	path, isFile := strings.CutPrefix(value, "@")
	if !isFile {
		return value, nil
	}
	if name := filepath.Base(path); name == "ed25519.key" || name == "mldsa65.sk" {
		return "", core.Usage("that is the name of Aevum's secret key, and verifying needs the public one").At(path, 0).
			WithHint("run `keyturn keys import %s NAME` and `keyturn keys export NAME > trust.jwks`, then use --trust trust.jwks",
				text.ShellPath(filepath.Dir(path)))
	}
	data, err := core.ReadInput(path, 64<<10)
	if err != nil {
		return "", fault.From(err, fault.Usage, "usage").WithKind(fault.Usage)
	}
	if len(data) == trustcmd.Ed25519KeySize || len(data) == trustcmd.MLDSA65KeySize {
		return hex.EncodeToString(data), nil
	}
	decoded, _, _ := text.Decode(data) // what cannot be decoded is no hex either
	return string(decoded), nil
}
