// Package aevum reads and writes the files that Aevum keeps around a chain.
//
//   - [ReadKeyDir] reads a key directory, so that keyturn can go on with a chain that Aevum began.
//   - [Export] writes a chain as the JSON array that Aevum's verifier reads.
//   - [WritePack] writes an evidence pack: a verified export, its keys, and instructions for an auditor.
//
// Reading an export needs nothing from this package: [ledger.OpenFile] and
// [ledger.ReadFrom] take one as they take JSON Lines.
package aevum
