package owner

// defaultTTL is a day, in seconds.
const defaultTTL = 86400

// Settings are saved with an identity's records.
type Settings struct {
	// Hashed puts a user's records at names of their own, and not at the host's shared ones.
	Hashed bool `json:"hashed,omitzero"`
	// Destination is a note of where the records were sent.
	Destination Destination `json:"destination,omitzero"`
	// TTL is the records' time to live in seconds. Zero means a day.
	TTL int `json:"ttl,omitzero"`
	// Derivation is set once any of the identity's keys has come from a passphrase.
	Derivation *Derivation `json:"dmp,omitzero"`
}

// A Destination names a DNS server or a DMP node, and says where the secret for it is
// found. It never holds the secret. This package only stores it. The keyturn command
// builds its Publisher from it, and so may any other caller.
type Destination struct {
	Endpoint string `json:"endpoint,omitzero"` // the URL of a DMP node
	Server   string `json:"server,omitzero"`   // the zone's primary server
	Zone     string `json:"zone,omitzero"`

	// The server's TSIG key is in KeyFile, or in DMP's config in ConfigHome. Otherwise it
	// has KeyName and Algorithm, and its secret is given anew each time.
	KeyFile    string `json:"tsig_key_file,omitzero"`
	ConfigHome string `json:"tsig_config_home,omitzero"`
	KeyName    string `json:"tsig_key_name,omitzero"`
	Algorithm  string `json:"tsig_algorithm,omitzero"`
}

// A Derivation is what [identity.FromPassphrase] needs, beside the passphrase, to give
// the identity's keys again.
type Derivation struct {
	Salt       []byte `json:"salt,omitzero"`        // nil for DMP's built-in salt
	ConfigHome string `json:"config_home,omitzero"` // the folder of DMP's config, if one was used
}
