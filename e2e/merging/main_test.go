// Package merging_test uses several servers through one URL.
package merging_test

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
