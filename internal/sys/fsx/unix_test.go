//go:build unix

package fsx

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// childPath is set in a copy of the test binary, to the path that it works on.
const childPath = "FSX_TEST_CHILD_PATH"

func child(t *testing.T, path string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childPath+"="+path)
	return cmd
}

func TestOnlyRegularFiles(t *testing.T) {
	target := newFile(t, "old")
	dir := t.TempDir()
	link, pipe := filepath.Join(dir, "link"), filepath.Join(dir, "pipe")
	must(t, os.Symlink(target, link))
	must(t, syscall.Mkfifo(pipe, 0o600))
	for _, c := range []struct{ path, code, says string }{
		{link, "symlink", "symbolic link"}, {pipe, "not-regular", "pipe"}, {dir, "not-regular", "folder"},
	} {
		_, _, err := OpenRegular(c.path)
		wantFault(t, err, c.code, c.says)
		_, err = ReadRegular(c.path, 10)
		wantFault(t, err, c.code, c.says)
		wantFault(t, WriteFile(c.path, nil, 0o600), "write-failed", c.says)
		if err := CreateFile(c.path, nil, 0o600); !errors.Is(err, fs.ErrExist) {
			t.Errorf("CreateFile(%s): %v", c.path, err)
		}
	}
	wantOnly(t, target, "old")
}

func TestReadFileReadsPipes(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(pipe, 0o600))
	written := make(chan error)
	go func() { written <- os.WriteFile(pipe, make([]byte, 100_000), 0o600) }()
	if got, err := ReadFile(pipe, 100_000); err != nil || len(got) != 100_000 {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
	must(t, <-written)
	_, err := ReadFile("/dev/zero", 100_000)
	wantFault(t, err, "too-large", "limit")
}

func TestModes(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o027))
	path := newFile(t, "old")
	must(t, os.Chmod(path, 0o664))
	must(t, WriteFile(path, nil, 0o600))
	must(t, WriteFile(path+"-written", nil, 0o666))
	must(t, CreateFile(path+"-created", nil, 0o600))
	for suffix, want := range map[string]fs.FileMode{"": 0o664, "-written": 0o640, "-created": 0o600} {
		info, err := os.Stat(path + suffix)
		must(t, err)
		if info.Mode() != want {
			t.Errorf("%s has mode %v, want %v", info.Name(), info.Mode(), want)
		}
	}
}

func TestFullDisk(t *testing.T) {
	if path := os.Getenv(childPath); path != "" {
		var old syscall.Rlimit
		must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old))
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1000, Max: old.Max}))
		wantFault(t, WriteFile(path, make([]byte, 5000), 0o600), "write-failed", "disk is full")
		wantFault(t, CreateFile(path+"2", make([]byte, 5000), 0o600), "write-failed", "disk is full")
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &old))
		return
	}
	path := newFile(t, "old")
	if out, err := child(t, path).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	wantOnly(t, path, "old")
	wantFault(t, WriteError(path, &fs.PathError{Op: "write", Err: syscall.ENOSPC}), "write-failed", "disk is full")
}

func TestLockEndsWithItsProcess(t *testing.T) {
	if dir := os.Getenv(childPath); dir != "" {
		_, err := LockDir(t.Context(), dir)
		must(t, err)
		must(t, os.Stdout.Close())
		time.Sleep(time.Minute)
		return
	}
	dir := t.TempDir()
	cmd := child(t, dir)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	_, err = io.ReadAll(out)
	must(t, err)
	wantLocked(t, dir)
	must(t, cmd.Process.Kill())
	if cmd.Wait() == nil {
		t.Error("the holder ended before it was killed")
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	unlock, err := LockDir(ctx, dir)
	must(t, err)
	unlock()
}

func TestLeftoversAreRemovedAndWritesUnderWayAreSpared(t *testing.T) {
	path := newFile(t, "old")
	dir := filepath.Dir(path)
	underWay, release, err := system().stage(dir, []byte("new"), 0o600, false)
	must(t, err)
	must(t, WriteFile(path, []byte("newer"), 0o600))
	if _, err := os.Stat(underWay); err != nil {
		t.Errorf("a write under way lost its file: %v", err)
	}
	release() // as the end of its process would
	must(t, WriteFile(path, []byte("newest"), 0o600))
	wantOnly(t, path, "newest")
}
