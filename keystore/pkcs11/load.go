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
	if path, err = modulePath(u); err != nil {
		return "", nil, err
	}
	entry, _ := libraries.LoadOrStore(path, sync.OnceValues(func() (library, error) { return openLibrary(path) }))
	l, err := entry.(func() (library, error))()
	if err != nil {
		libraries.Delete(path)
		return "", nil, adviceGone.errorf("cannot load the PKCS#11 module %s: %v", path, err).
			WithHint("check that it is your token's module, built for this system, and configured")
	}
	return path, l, nil
}

func modulePath(u uri) (string, error) {
	if u.moduleName != "" {
		return findModule(u.moduleName, moduleFolders())
	}
	path := cmp.Or(u.modulePath, os.Getenv("PKCS11_MODULE"))
	if !filepath.IsAbs(path) {
		return "", badURI("it needs the absolute path of a module").
			WithHint("add ?module-path=/path/to/module.so, or set PKCS11_MODULE")
	}
	return path, nil
}

func moduleFolders() []string {
	return []string{"/usr/local/lib", "/opt/homebrew/lib", "/usr/lib/x86_64-linux-gnu", "/usr/lib/aarch64-linux-gnu", "/usr/lib64", "/usr/lib"}
}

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

func openLibrary(path string) (library, error) {
	var l library
	so, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return l, err
	}
	getFunctionList, err := purego.Dlsym(so, "C_GetFunctionList")
	if err != nil {
		return l, err
	}
	rv, _, _ := purego.SyscallN(getFunctionList, uintptr(unsafe.Pointer(&l.list)))
	if rv != 0 || l.list == nil {
		return l, cmp.Or(status(rv), ckrGeneralError)
	}
	args := ckInitializeArgs{flags: ckfOSLockingOK}
	if err := l.call(cInitialize, uintptr(unsafe.Pointer(&args))); err != nil && !errors.Is(err, ckrAlreadyInitialized) {
		return l, err
	}
	return l, nil
}
