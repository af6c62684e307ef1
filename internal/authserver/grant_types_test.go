package authserver

import (
	"slices"
	"testing"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// offeredWith returns the grant types of a server that trusts no issuer of assertions.
func offeredWith(tokens config.Tokens) offeredGrantTypes {
	return offeredBy(Options{Config: &config.Config{Tokens: tokens}, Issuers: new(assertion.Issuers)})
}

func TestOperatorsAreOfferedEveryGrantTypeOfTheTable(t *testing.T) {
	inTable := offeredGrantTypes(slices.Values(allGrantTypes)).names()
	if !slices.Equal(inTable, oauth.GrantTypes) {
		t.Errorf("allGrantTypes has %q, but oauth.GrantTypes has %q", inTable, oauth.GrantTypes)
	}
}

func TestGrantTypeNeedsTheSettingsAndTheClient(t *testing.T) {
	offered := offeredWith(config.Tokens{Refresh: false})
	client := &store.Client{GrantTypes: []string{oauth.GrantCode, oauth.GrantRefresh, oauth.GrantJWTBearer, "password"}}
	if err := offered.checkClient(client, oauth.GrantCode); err != nil {
		t.Error(err)
	}
	for name, want := range map[string]string{
		oauth.GrantDevice:    oauth.UnauthorizedClient,
		oauth.GrantRefresh:   oauth.UnsupportedGrantType,
		oauth.GrantJWTBearer: oauth.UnsupportedGrantType,
		"password":           oauth.UnsupportedGrantType,
	} {
		if err := offered.checkClient(client, name); !oauth.Is(err, want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestSelfRegisteredClientGetsOnlyGrantTypesThatNeedConsent(t *testing.T) {
	const code, refresh, device, exchange = oauth.GrantCode, oauth.GrantRefresh, oauth.GrantDevice, oauth.GrantExchange
	all := offeredGrantTypes(slices.Values(allGrantTypes))
	for _, tt := range []struct {
		name        string
		offered     offeredGrantTypes
		asked, want []string
	}{
		{"the default", all, nil, []string{code, refresh}},
		{"the default without refresh tokens", offeredWith(config.Tokens{}), nil, []string{code}},
		{"everything", all, oauth.GrantTypes, []string{code, refresh, device, exchange}},
		{"twice, and out of order", all, []string{device, code, device}, []string{code, device}},
		{"nothing that it may have", all, []string{oauth.GrantClientCredentials, "password"}, nil},
	} {
		if got := tt.offered.forSelfRegistered(tt.asked); !slices.Equal(got, tt.want) {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}
