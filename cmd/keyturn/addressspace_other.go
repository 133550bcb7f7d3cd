//go:build !linux || nopkcs11

package main

func fitAddressSpace() {}
