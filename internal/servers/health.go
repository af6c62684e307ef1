package servers

import (
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
)

// Health is how the latest listing of a backend's tools went. For a server with user_auth it is whether users can link
// by OAuth, and has no Changes.
type Health struct {
	Rules   *policy.Server
	Issuer  string    // whose tokens it takes; empty means Usher's
	Checked time.Time // zero until the first listing has ended
	Err     error
	Changes int // how many definitions of tools wait to be accepted

	// LastFailure is the latest listing that failed, however many have succeeded since.
	LastFailure Failure

	UserAuth config.UserAuthKind
}

// Failure is an error, and when it happened. The zero Failure is none.
type Failure struct {
	At  time.Time
	Err error
}
