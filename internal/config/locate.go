package config

import (
	"cmp"
	"os"
	"slices"
)

// Locate finds the database for a command that must work while the file has faults. Use no other setting of the
// result. If the file cannot be parsed, only the flags, the variables and the defaults count.
func Locate(o Overrides) (*Config, error) {
	c, faults, err := read(o)
	if err != nil {
		c, faults, err = readWithoutFile(o, err)
	}
	if err != nil {
		return nil, err
	}
	c.unresolved = faults
	if stopping := c.faultsIn(needDatabase); len(stopping) > 0 {
		return nil, c.ErrorOf(stopping)
	}
	return c, nil
}

// readWithoutFile is read for a file that has failed with fileErr.
// It returns that error if there is no such file, since a mistyped name must not select the default installation.
func readWithoutFile(o Overrides, fileErr error) (*Config, Faults, error) {
	if _, err := os.Stat(cmp.Or(o.File, os.Getenv("USHER_CONFIG"), DefaultFile)); err != nil {
		return nil, nil, fileErr
	}
	c, faults, err := gather(profileCompatible, nil, o)
	if err != nil {
		return nil, nil, err
	}
	return c, slices.Concat(faults, c.readSecrets(), c.check()), nil
}
