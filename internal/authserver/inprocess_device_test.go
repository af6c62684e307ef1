package authserver_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

// deviceFlow is a device authorization request (RFC 8628) as its client sees it.
type deviceFlow struct {
	DeviceCode string `json:"device_code"`
	UserCode   string `json:"user_code"`

	client *inprocess.Client
}

func beginDeviceFlow(u *inprocess.Usher) *deviceFlow {
	d := &deviceFlow{client: u.Register()}
	d.client.Post("/oauth/device/code", nil).Want("200").Decode(d)
	return d
}

// page returns the path at which a user answers the request.
func (d *deviceFlow) page() string { return "/device?user_code=" + d.UserCode }

func (d *deviceFlow) poll() *inprocess.Response {
	form := url.Values{"grant_type": {inprocess.DeviceGrant}, "device_code": {d.DeviceCode}}
	return d.client.Post("/oauth/token", form)
}

// Usher forgives a poll that is up to a second early, so the early polls here miss their time by a little more.
func TestEachEarlyPollAddsFiveSecondsToTheInterval(t *testing.T) {
	t.Parallel()
	const pending, slowDown = "400 authorization_pending", "400 slow_down"
	inprocess.Run(t, "", func(t *testing.T, u *inprocess.Usher) {
		device := beginDeviceFlow(u)
		for i, step := range []struct {
			wait time.Duration
			want string
		}{
			{0, pending},
			{5 * time.Second, pending},
			{4 * time.Second, pending},
			{3900 * time.Millisecond, slowDown}, // The interval becomes 10 seconds.
			{9 * time.Second, pending},
			{8900 * time.Millisecond, slowDown}, // The interval becomes 15 seconds.
			{14 * time.Second, pending},
		} {
			time.Sleep(step.wait)
			if got := device.poll().Outcome(); got != step.want {
				t.Fatalf("poll %d, after %v: got %s, want %s", i+1, step.wait, got, step.want)
			}
		}
	})
}

func TestAFloodOfPollsRaisesTheIntervalToAMinuteAtMost(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "", func(_ *testing.T, u *inprocess.Usher) {
		device := beginDeviceFlow(u)
		device.poll().Want("400 authorization_pending")
		for range 20 {
			device.poll().Want("400 slow_down")
		}
		u.RestartAfter(58 * time.Second)
		device.poll().Want("400 slow_down")
		time.Sleep(2 * time.Second)
		device.poll().Want("400 authorization_pending")
	})
}
