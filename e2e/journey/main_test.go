// Package journey_test runs a team as a new operator would, from the import to cutting somebody off.
package journey_test

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
