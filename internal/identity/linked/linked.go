// Package linked keeps each user's own account at the servers with user_auth: OAuth tokens, or a key. Call New.
//
// Pages make and remove links (link.go), and the gateway asks for their credentials (credential.go).
// Servers go by their names here.
package linked

import (
	"errors"
	"log/slog"
	"net/url"
	"sync"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// PagePath is the page at which a user links one server, which the parameter server names.
const PagePath = "/account/link"

// cacheSize is the most links of which CurrentID remembers the id.
const cacheSize = 10_000

// Errors after which only the user can help.
var (
	ErrNotLinked = errors.New("the user has not linked an account")
	ErrBroken    = errors.New("the user's link no longer works")
)

// ErrNoSuchServer means that the settings in force have no server of that name and that kind of user_auth.
var ErrNoSuchServer = errors.New("there is no such server to link")

// Options is what a Service works with.
type Options struct {
	URL     string // Usher's own
	Network config.Network
	Config  func() *config.Config // the settings in force
	Store   *store.Store
	Root    keys.Secret
	Audit   audit.Sink
	Log     *slog.Logger
}

// Service is safe for concurrent use, and so are the Services of several processes on one store.
type Service struct {
	Options
	sealer  keys.Secret
	clients *thirdparty.Clients
	ids     *store.Cache[linkKey, string]

	mu        sync.Mutex
	refreshes map[rowVersion]*runningRefresh
	running   sync.WaitGroup // the goroutines of refreshes
	closed    bool
}

type rowVersion struct {
	id      string
	version int64
}

type linkKey struct{ userID, server string }

// New returns a Service, which the caller must Close. It contacts nobody.
func New(o Options) *Service {
	return &Service{
		Options:   o,
		sealer:    o.Root.For("linked accounts"),
		ids:       store.NewCache[linkKey, string](o.Store, cacheSize),
		refreshes: map[rowVersion]*runningRefresh{},
		clients: thirdparty.New(thirdparty.Options{
			URL:     o.URL,
			Network: o.Network,
			Store:   o.Store,
			Sealer:  o.Root.For("third-party registrations"),
			Log:     o.Log,
		}),
	}
}

// Close waits for the refreshes that are under way, and lets no other begin, so that no rotated token is lost.
// Call it before the store closes.
func (s *Service) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.running.Wait()
}

func (s *Service) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

// PageURL returns the link that a user is handed. It carries no authority, and is the same for everybody.
func (s *Service) PageURL(server string) string {
	return s.URL + PagePath + "?server=" + url.QueryEscape(server)
}

// Client returns Usher as the client of a server with user_auth.oauth, or nil for any other name.
func (s *Service) Client(server string) *thirdparty.Client {
	return s.target(server).client
}

// target is a server as the settings had it at one moment.
type target struct {
	name     string
	resource string
	settings config.Server
	client   *thirdparty.Client // nil unless it is linked by OAuth
}

// target returns the server with this name as the settings in force have it.
func (s *Service) target(name string) target {
	return s.targetOf(name, s.Config().Servers[name])
}

func (s *Service) targetOf(name string, settings config.Server) target {
	t := target{name: name, resource: s.URL + settings.Path, settings: settings}
	if settings.UserAuth.Kind == config.UserAuthOAuth {
		t.client = s.clients.For(name, settings)
	}
	return t
}
