package provider

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/config"
)

const discoveryDocument = "openid-configuration"

// recorder notes the requests that a fake gets.
type recorder struct {
	fake *fake
	hold chan struct{} // if set, each request waits until it is closed

	mu       sync.Mutex
	requests []*http.Request
}

func record(f *fake) *recorder {
	r := &recorder{fake: f}
	f.client.Transport = r
	return r
}

func (r *recorder) RoundTrip(req *http.Request) (*http.Response, error) {
	r.mu.Lock()
	r.requests = append(r.requests, req)
	r.mu.Unlock()
	if r.hold != nil {
		<-r.hold
	}
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	return r.fake.RoundTrip(req)
}

// to returns the requests whose path ends in name.
func (r *recorder) to(name string) (found []*http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, req := range r.requests {
		if strings.HasSuffix(req.URL.Path, name) {
			found = append(found, req)
		}
	}
	return found
}

func TestDiscoveryAsksOneAddress(t *testing.T) {
	for issuer, address := range map[string]string{
		"https://id.test":           "https://id.test/.well-known/openid-configuration",
		"https://id.test/":          "https://id.test/.well-known/openid-configuration",
		"https://id.test/realms/a":  "https://id.test/realms/a/.well-known/openid-configuration",
		"https://id.test/realms/a/": "https://id.test/realms/a/.well-known/openid-configuration",
	} {
		f := newFake(t, config.Provider{Issuer: issuer})
		f.status[discoveryDocument] = http.StatusNotFound
		r := record(f)
		_, err := f.AuthURL(t.Context(), attempt)
		wantError(t, err, "discover "+issuer+": "+address+" answered 404", false)
		want(t, len(r.requests), 1)
		want(t, r.requests[0].URL.String(), address)
		want(t, r.requests[0].Header.Get("Accept"), "application/json")
	}
}

func TestDiscoveryIsLenientTowardWhatItDoesNotRead(t *testing.T) {
	for members, failure := range map[string]string{
		`"grant_types_supported":"code"`:                "",
		`"registration_endpoint":false`:                 "",
		`"client_id_metadata_document_supported":"yes"`: "",
		`"x":1,"x":2`:                   "",
		"\"x\":\"\xff\"":                "",
		`"scopes_supported":"email"`:    "did not answer with the expected JSON",
		`"ISSUER":"https://other.test"`: "calls itself",
	} {
		f := newFake(t, generic)
		document, err := json.Marshal(f.meta)
		want(t, err, nil)
		f.replies[discoveryDocument] = json.RawMessage(strings.TrimSuffix(string(document), "}") + "," + members + "}")
		_, err = f.AuthURL(t.Context(), attempt)
		if failure != "" {
			wantError(t, err, failure, false)
		} else if err != nil {
			t.Errorf("%q: %v", members, err)
		}
	}
}

func TestTheLastGoodMetadataServesDuringAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(t, generic)
		r := record(f)
		for _, step := range []struct {
			name      string
			wait      time.Duration
			status    int
			published string // the path of the authorization endpoint
			used      string // empty for a failure
			requests  int    // so far
		}{
			{"down from the start", 0, 503, "/a", "", 1},
			{"that failure is not cached", 0, 200, "/a", "/a", 2},
			{"cached for an hour", 59 * time.Minute, 200, "/b", "/a", 2},
			{"down after the hour", time.Minute, 503, "/b", "/a", 3},
			{"left alone for a minute", 59 * time.Second, 200, "/b", "/a", 3},
			{"still down", time.Second, 404, "/b", "/a", 4},
			{"down for a month", 30 * 24 * time.Hour, 503, "/b", "/a", 5},
			{"back", time.Minute, 200, "/b", "/b", 6},
			{"cached again", 59 * time.Minute, 200, "/c", "/b", 6},
		} {
			time.Sleep(step.wait)
			f.status[discoveryDocument] = step.status
			f.meta["authorization_endpoint"] = "https://id.example.com" + step.published
			address, err := f.AuthURL(t.Context(), attempt)
			used, _, _ := strings.Cut(strings.TrimPrefix(address, "https://id.example.com"), "?")
			if used != step.used || (err != nil) != (step.used == "") || len(r.requests) != step.requests {
				t.Errorf("%s: got %q and %v after %d requests", step.name, used, err, len(r.requests))
			}
		}
	})
}

func TestDiscoveryIsSharedAndOutlivesItsFirstCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(t, generic)
		r := record(f)
		r.hold = make(chan struct{})
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := f.AuthURL(impatient, attempt)
		want(t, errors.Is(err, context.DeadlineExceeded), true)

		results := make(chan error)
		for range 3 {
			go func() {
				_, err := f.AuthURL(t.Context(), attempt)
				results <- err
			}()
		}
		synctest.Wait()
		close(r.hold)
		for range 3 {
			want(t, <-results, nil)
		}
		want(t, len(r.to(discoveryDocument)), 1)
	})
}
