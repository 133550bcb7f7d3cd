// Package formatrules has only tests. They write the vectors in testdata/rules, and check that
// the vectors, keyturn, the second verifier and the two format pages all agree.
package formatrules
