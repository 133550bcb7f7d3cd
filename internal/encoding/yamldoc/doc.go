// Package yamldoc reads a YAML manifest as typed nodes, and edits it without
// disturbing its other bytes.
//
// A manifest decides who is trusted, so [Parse] refuses what YAML parsers read
// in different ways:
//
//   - several documents, directives, and tags other than !!str, !!seq and !!map;
//   - duplicate keys, merge keys, and keys that are not simply a name and a colon;
//   - unquoted keys that may be a null, a boolean, a date or a number, unless
//     they are whole numbers in their shortest form;
//   - an anchor defined twice, and an alias inside its own anchor;
//   - control characters, and line breaks other than LF and CRLF.
//
// Scalars are never converted: the caller gets their text. A file has at most
// 64 MiB, 200,000 values and comments, and 64 levels of nesting. An alias shares
// its anchor's nodes, and all aliases together may stand for 4 MiB, which bounds
// any walk of the tree.
//
// Each edit parses its result and compares it with the old document plus the
// change. If they differ, as when an alias would carry the change elsewhere,
// the edit fails with the code "cannot-edit" and the [Doc] stays as it was.
package yamldoc
