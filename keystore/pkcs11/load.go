//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"
)

// libraries maps a path to a function that loads it. A module is initialised
// once in a process, and is never unloaded, since a call may be stuck in it.
var libraries sync.Map

// loadModule returns the module that u selects, and the path to record for it.
func loadModule(u uri) (path string, m module, err error) {
	path, err = modulePath(u)
	if err != nil {
		return "", nil, err
	}
	openOnce := sync.OnceValues(func() (library, error) { return openLibrary(path) })
	stored, _ := libraries.LoadOrStore(path, openOnce)
	open := stored.(func() (library, error))
	l, err := open()
	if err != nil {
		libraries.Delete(path) // so that a later call tries again
		return "", nil, adviceGone.errorf("cannot load the PKCS#11 module %s: %v", path, err).
			WithHint("check that it is your token's module, built for this system, and configured")
	}
	return path, l, nil
}

func modulePath(u uri) (string, error) {
	if u.moduleName != "" {
		return findModule(u.moduleName, moduleFolders)
	}
	path := cmp.Or(u.modulePath, os.Getenv("PKCS11_MODULE"))
	if !filepath.IsAbs(path) {
		return "", badURI("it needs the absolute path of a module").
			WithHint("add ?module-path=/path/to/module.so, or set PKCS11_MODULE")
	}
	return path, nil
}

// moduleFolders are where a module is looked for by its name, in order.
var moduleFolders = []string{
	"/usr/local/lib",
	"/opt/homebrew/lib",
	"/usr/lib/x86_64-linux-gnu",
	"/usr/lib/aarch64-linux-gnu",
	"/usr/lib64",
	"/usr/lib",
}

// findModule looks for a module by its name, under the file names that systems give it.
func findModule(name string, folders []string) (string, error) {
	for _, folder := range folders {
		for _, sub := range []string{"pkcs11", "softhsm", ""} {
			for _, file := range []string{name + ".so", "lib" + name + ".so", "lib" + name + ".dylib"} {
				path := filepath.Join(folder, sub, file)
				if _, err := os.Stat(path); err == nil {
					return path, nil
				}
			}
		}
	}
	return "", adviceGone.errorf("no PKCS#11 module named %q is in the system's library folders", name).
		WithHint("give its path as module-path instead")
}

// openLibrary loads a module and initialises it for use by many threads.
func openLibrary(path string) (library, error) {
	sharedObject, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return library{}, err
	}
	getFunctionList, err := purego.Dlsym(sharedObject, "C_GetFunctionList")
	if err != nil {
		return library{}, err
	}
	var l library
	result, _, _ := purego.SyscallN(getFunctionList, uintptr(unsafe.Pointer(&l.list)))
	if result != 0 {
		return library{}, status(result)
	}
	if l.list == nil {
		return library{}, ckrGeneralError
	}
	args := ckInitializeArgs{flags: ckfOSLockingOK}
	err = l.call(cInitialize, uintptr(unsafe.Pointer(&args)))
	if err != nil && !errors.Is(err, ckrAlreadyInitialized) {
		return library{}, err
	}
	return l, nil
}
