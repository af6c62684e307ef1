package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/mcpwire/mcpclient"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxTools = 5000
	maxPages = 1000
	// maxListingSize bounds the definitions together, which are stored.
	maxListingSize = 64 << 20
)

// catalogCaller is who a backend sees when Usher lists its tools. No user or client can have this name.
var catalogCaller = &resource.Caller{
	Subject:  "usher:catalog",
	ClientID: "usher:catalog",
	Scopes:   []string{policy.AllTools},
}

// toolSource asks a backend for its tools.
type toolSource struct {
	backend     backend.Backend
	identities  *identities  // for a listing as catalogCaller
	user        *listingUser // for one with a user's link; nil for any other
	offersRoots bool
	forMerge    bool // it is also asked for its offer
}

// listing is a toolSource during one listing.
type listing struct {
	toolSource
	ended   <-chan struct{}
	gaveWay atomic.Bool // a request got backend.ErrBusy, which the SDK may not pass on

	declaresTasks atomic.Bool // RoundTrip adds that capability, for which the SDK has no field
}

// list hands each tool's definition to use, unless it fails. For a merge it then goes on to find the backend's offer,
// so that the tools do not wait for that.
func (s toolSource) list(ctx context.Context, use func(tools [][]byte)) (*offer, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	l := &listing{toolSource: s, ended: ctx.Done()}
	session, err := l.connect(ctx)
	if err != nil {
		return nil, l.explain(err)
	}
	tools, err := l.listPages(ctx, session)
	if err == nil && s.forMerge {
		defer session.Close()
		use(tools)
		return l.findOffer(ctx, session), nil
	}
	session.Close()
	cancel() // frees the listing's process for whoever waits for the tools
	if err != nil {
		return nil, l.explain(err)
	}
	use(tools)
	return nil, nil
}

// explain returns err without any secret from the backend's URL, which the SDK's errors quote.
func (l *listing) explain(err error) error {
	if l.gaveWay.Load() {
		return backend.ErrBusy
	}
	info := l.backend.Info()
	return errors.New(strings.ReplaceAll(err.Error(), info.Address, info.Name))
}

func (l *listing) listPages(ctx context.Context, session *mcpclient.Session) ([][]byte, error) {
	var tools [][]byte
	size := 0
	cursor := ""
	asked := map[string]bool{}
	for range maxPages {
		page, err := session.ListTools(ctx, cursor)
		if mcpclient.IsMethodNotFound(err) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		for _, tool := range page.Tools {
			tools = append(tools, tool.Definition)
			size += len(tool.Definition)
		}
		if size > l.maxSize() {
			return nil, fmt.Errorf("its tools' definitions take more than %d MiB", l.maxSize()>>20)
		}
		if l.user != nil && len(tools) > maxTools {
			break
		}
		asked[cursor] = true
		cursor = page.NextCursor
		if asked[cursor] { // it is empty, or the server goes round in a circle
			return tools, nil
		}
		if len(tools) > maxTools {
			break
		}
	}
	return nil, fmt.Errorf("it has more than %d tools or %d pages", maxTools, maxPages)
}

func (s toolSource) maxSize() int {
	if s.user != nil {
		return maxUserListingSize
	}
	return maxListingSize
}

// connect declares every capability that it can, since some servers offer a tool only to clients that could answer
// its questions. Others refuse what they do not know, as older releases of the Java SDK do, and are asked again.
func (l *listing) connect(ctx context.Context) (*mcpclient.Session, error) {
	session, err := l.connectDeclaring(ctx, newerCapabilities)
	_, isUnreachable := errors.AsType[*oauth.Error](err)
	if err != nil && !isUnreachable && ctx.Err() == nil && !l.gaveWay.Load() {
		session, err = l.connectDeclaring(ctx, olderCapabilities)
	}
	if e, ok := errors.AsType[*oauth.Error](err); ok && e.Cause != nil {
		return nil, e.Cause // the operator is to know what a client would not be told
	}
	return session, err
}

// capabilitySet says which capabilities a listing declares.
type capabilitySet int

const (
	olderCapabilities capabilitySet = iota // sampling, elicitation and roots
	newerCapabilities                      // also the modes of elicitation, and tasks
)

func (l *listing) connectDeclaring(ctx context.Context, set capabilitySet) (*mcpclient.Session, error) {
	capabilities := &mcp.ClientCapabilities{
		Sampling:    &mcp.SamplingCapabilities{}, //nolint:staticcheck // older servers still ask
		Elicitation: &mcp.ElicitationCapabilities{},
	}
	if set == newerCapabilities {
		capabilities.Elicitation.Form = &mcp.FormElicitationCapabilities{}
		capabilities.Elicitation.URL = &mcp.URLElicitationCapabilities{}
	}
	l.declaresTasks.Store(set == newerCapabilities)
	if l.offersRoots {
		capabilities.RootsV2 = &mcp.RootCapabilities{} //nolint:staticcheck // older servers still ask
	}
	info := l.backend.Info()
	return mcpclient.Connect(ctx, mcpclient.Config{
		Name:          "usher",
		Capabilities:  capabilities,
		Endpoint:      info.Address,
		HTTP:          &http.Client{Transport: l, Timeout: listTimeout},
		PreferSession: info.StartsProcesses, // because the end of a session stops its process
	})
}

// RoundTrip sends the SDK's requests the way that a client's would go.
func (l *listing) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	out := &backend.Request{Method: r.Method, Header: r.Header.Clone(), Listing: l.ended}
	if r.Body != nil {
		out.Body, _ = io.ReadAll(r.Body) // the SDK's bodies are in memory
		_ = r.Body.Close()
	}
	if l.declaresTasks.Load() {
		out.Body = mcpwire.WithTaskCapabilities(out.Body)
	}
	isAnnouncedEndpoint := r.URL.String() != l.backend.Info().Address
	if isAnnouncedEndpoint {
		out.Endpoint, err = l.backend.ResolveEndpoint(r.URL.String())
		if err != nil {
			return nil, err
		}
	}
	reply, err := l.send(r.Context(), out)
	if errors.Is(err, backend.ErrBusy) {
		l.gaveWay.Store(true)
	}
	return reply, err
}

// send says who is calling.
func (s toolSource) send(ctx context.Context, out *backend.Request) (_ *http.Response, err error) {
	if s.user != nil {
		return s.user.send(ctx, out)
	}
	out.Caller = catalogCaller
	out.Identity, err = s.identities.header(ctx, catalogCaller)
	if err != nil {
		return nil, err
	}
	return s.backend.Send(ctx, out)
}
