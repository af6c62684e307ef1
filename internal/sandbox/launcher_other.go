//go:build !linux || !(amd64 || arm64)

package sandbox

import (
	"errors"
	"os"
)

var errUnsupportedSystem = errors.New("the sandbox needs Linux on amd64 or arm64")

// Supported says why this machine cannot enforce a sandbox.
func Supported() error { return errUnsupportedSystem }

func (*plan) execute() error { return errUnsupportedSystem }

func lockShared(*os.File) error { return errUnsupportedSystem }

func tryLockExclusive(*os.File) bool { return false }
