package cimd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/fetch"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const (
	fetchTimeout = 10 * time.Second
	maxBody      = 1 << 20
	defaultTTL   = 5 * time.Minute
	maxTTL       = time.Hour
)

// fault is a failed fetch.
type fault struct {
	public error
	event  string
	detail string // for the operator alone
}

func invalid(reason string) *fault {
	reason = strings.Clone(oauth.Printable(reason))
	return &fault{errors.New(reason), audit.ClientMetadataFetchFailed, reason}
}

func unavailable(reason string) *fault {
	return &fault{fmt.Errorf("%w: %s", ErrUnavailable, reason), audit.ClientMetadataFetchFailed, reason}
}

// unreachable gives every failure of the network one public text, so that a caller learns neither which ports
// are open nor which internal names exist.
func unreachable(host string, cause error) *fault {
	f := unavailable("its host did not answer over https at a public address")
	if errors.Is(cause, safehttp.ErrBlocked) {
		if _, err := netip.ParseAddr(host); err == nil || oauth.IsLoopback(host) {
			f = invalid("its host is not public") // which the caller can see from the id
		}
		f.event = audit.ClientMetadataFetchBlocked
	}
	f.detail = cause.Error()
	return f
}

// fetch returns the document at id, and how long it stays fresh.
func (r *Resolver) fetch(ctx context.Context, id, host string, work *limit.Work) (*Document, time.Duration, *fault) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	req, err := fetch.JSONRequest(ctx, id)
	if err != nil {
		return nil, 0, invalid("its URL is not well-formed")
	}
	req.Header.Set("User-Agent", "Usher")
	reply, err := fetch.Do(r.opts.Client, req, fetch.Options{MaxSize: maxBody, FailIfLonger: true, OnlyIfOK: true})
	if err != nil {
		return nil, 0, unreachable(host, err)
	}
	switch status := reply.StatusCode; {
	case status == http.StatusNotFound || status == http.StatusGone:
		return nil, 0, invalid(fmt.Sprintf("it does not exist, or was withdrawn (HTTP %d)", status))
	case status/100 == 3:
		return nil, 0, invalid("its URL redirects; serve it at the client id itself")
	case status != http.StatusOK:
		return nil, 0, unavailable(fmt.Sprintf("its host answered HTTP %d", status))
	}
	labelled := isJSON(reply.Header.Get("Content-Type"))
	body, err := reply.Content, reply.ReadErr
	_, tooLong := errors.AsType[*http.MaxBytesError](err)
	if work.TakeBytes(ctx, len(body)) != nil {
		return nil, 0, unavailable("too many large documents were asked for")
	}
	switch {
	case tooLong && labelled:
		return nil, 0, invalid("it is larger than 1 MiB")
	case err != nil && !tooLong:
		return nil, 0, unreachable(host, err)
	case tooLong || !json.Valid(body):
		return nil, 0, unavailable("its host answered with something other than JSON") // a maintenance page, say
	case !labelled:
		return nil, 0, invalid("its Content-Type must be application/json, in UTF-8")
	}
	d, err := parse(id, body, r.opts.Redirects)
	if err != nil {
		f := invalid(err.Error())
		if errors.Is(err, errMismatch) {
			f.event = audit.ClientMetadataIDMismatch
		}
		return nil, 0, f
	}
	return d, freshFor(reply.Header), nil
}

func isJSON(contentType string) bool {
	media, params, err := mime.ParseMediaType(contentType)
	charset := params["charset"]
	return err == nil && media == "application/json" && (charset == "" || strings.EqualFold(charset, "utf-8"))
}

// freshFor reads Cache-Control and Age (RFC 9111 §4.2). Of several directives the strictest holds.
func freshFor(h http.Header) time.Duration {
	ttl, stated := maxTTL, false
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); {
		case name == "no-store", name == "no-cache" && value == "":
			return 0
		case name == "max-age":
			ttl, stated = min(ttl, seconds(value)-seconds(h.Get("Age"))), true
		}
	}
	if !stated {
		return defaultTTL
	}
	return max(ttl, 0)
}

// seconds is zero for a malformed count, and saturates for a huge one.
func seconds(count string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(count, `"`), 10, 31)
	return time.Duration(n) * time.Second
}
