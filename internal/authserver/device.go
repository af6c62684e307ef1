package authserver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// deviceEndpoint is the device authorization endpoint (RFC 8628 §3.1). It stores a client's request, and returns a
// device code for polling and a user code for the device page.
type deviceEndpoint struct {
	pageURL       string
	store         *store.Store
	servers       *servers.Registry
	clientAuth    *clientAuthenticator
	grantTypes    offeredGrantTypes
	resolver      *issue.Resolver
	userCodes     *userCodes
	registerLimit *limit.Limiter
	advisor       *refusal.Advisor
}

func (b *builder) deviceEndpoint() *deviceEndpoint {
	return &deviceEndpoint{
		pageURL:       b.Config.URL + devicePath,
		store:         b.Store,
		servers:       b.Servers,
		clientAuth:    b.clientAuth,
		grantTypes:    b.grantTypes,
		resolver:      b.resolver,
		userCodes:     b.userCodes,
		registerLimit: b.RegisterLimit,
		advisor:       b.advisor,
	}
}

func (e *deviceEndpoint) serve(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	req, err := e.clientAuth.authenticate(w, r)
	if err != nil {
		return err
	}
	if err := e.checkClient(req.Client); err != nil {
		return e.advisor.Advise(ctx, req.Client.ID, err)
	}
	if err := e.registerLimit.Take(ctx, httpx.Network(ctx)); err != nil {
		return err
	}
	deviceCode := oauth.NewSecret()
	ttl := e.servers.Config().Tokens.DeviceTTL
	now := time.Now()
	device := &store.Device{
		Hash:      oauth.Hash(deviceCode),
		ClientID:  req.Client.ID,
		Address:   httpx.Address(ctx),
		CreatedAt: now,
		ExpiresAt: now.Add(ttl),
		Interval:  pollInterval,
	}
	device.Authorization, err = e.resolver.RequestedPacked(ctx, req.Client, req.Form)
	if err != nil {
		return e.advisor.Advise(ctx, req.Client.ID, err)
	}
	userCode, err := e.addWithUserCode(ctx, device)
	if errors.Is(err, store.ErrTooLarge) {
		return oauth.Errorf(oauth.InvalidScope, "the scope is too long; ask for fewer scopes")
	}
	if err != nil {
		return err
	}
	httpx.WriteJSON(w, http.StatusOK, oauth.DeviceResponse{
		DeviceCode:  deviceCode,
		UserCode:    userCode,
		URI:         e.pageURL,
		CompleteURI: e.pageURL + "?user_code=" + userCode,
		ExpiresIn:   int64(ttl.Seconds()),
		Interval:    int64(pollInterval.Seconds()),
	})
	return nil
}

// checkClient refuses a client that lacks the device grant, or to which the settings bar it.
func (e *deviceEndpoint) checkClient(client *store.Client) error {
	if err := e.grantTypes.checkClient(client, oauth.GrantDevice); err != nil {
		return err
	}
	if err := e.servers.CheckDeviceGrant(client); err != nil {
		return oauth.KeepCure(oauth.Errorf(oauth.UnauthorizedClient, "%v", err), err)
	}
	return nil
}

// addWithUserCode stores device under a user code that no other request has, and returns that code.
func (e *deviceEndpoint) addWithUserCode(ctx context.Context, device *store.Device) (string, error) {
	for {
		userCode := newUserCode()
		device.UserCode = e.userCodes.storedForm(userCode)
		if err := e.store.AddDevice(ctx, device); !errors.Is(err, store.ErrExists) {
			return userCode, err
		}
	}
}
