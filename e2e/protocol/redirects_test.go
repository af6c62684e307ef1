package protocol

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestNoErrorGoesUnaskedToAnAppThatNobodyHasAllowed(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	wrong := url.Values{"response_type": {"token"}}
	for _, uri := range []string{"microsoft-edge:https://other.example.com/", "cursor://app/callback", webRedirect} {
		c := s.redirecting(uri)
		for _, params := range []url.Values{wrong, {"prompt": {"none"}}} {
			p := s.Browser(t).Open(c.AuthorizeURL(params))
			wantPage(t, p, 400)
			if links := p.Elements("a"); len(links) != 1 || !strings.HasPrefix(links[0]["href"], uri+"?error=") {
				t.Errorf("%s: the page's links are %v", uri, links)
			}
		}
		s.approve(c, nil).Code()
		s.wantRefused(c, wrong, "unsupported_response_type")
	}
	s.wantRefused(s.client, wrong, "unsupported_response_type") // on loopback
}

func TestASchemeThatOpensAWebPageIsShownAsThat(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	padded := "microsoft-edge:https://login.example.com:" + strings.Repeat("1", 400) + "@other.example.com/"
	for _, uri := range []string{
		"microsoft-edge:https://other.example.com/",
		"googlechromes://other.example.com/",
		padded,
	} {
		request := s.redirecting(uri).AuthorizeURL(nil)
		contains(t, s.Browser(t).Open(request).Text(), uri)
		consent := s.browser.Open(request)
		contains(t, consent.Text(), uri, "opens a web page")
		wantPage(t, consent.Deny(), 400)
	}
	consent := s.browser.Open(s.redirecting("cursor://app/callback").AuthorizeURL(nil))
	contains(t, consent.Text(), "opens an app")
	equal(t, "the error", consent.Deny().Callback().Get("error"), "access_denied")
}
