package oauth

import "testing"

func TestImitates(t *testing.T) {
	for _, c := range []struct {
		host, known string
		want        bool
	}{
		{"paypai.com", "paypal.com", true},
		{"mcp.PAYPA1.com.", "api.paypal.com", true},
		{"p\u0430ypal.com", "paypal.com", true},
		{"pàypal.com", "paypal.com", true},
		{"papyal.com", "paypal.com", true},
		{"paypall.com", "paypal.com", true},
		{"paypal.net", "paypal.com", true},
		{"paypal.com.example.org", "paypal.com", true},
		{"mcp-paypal.com", "mcp.paypal.com", true},
		{"paypai.example.com", "paypal.example.com", true},
		{"paypai.github.io", "paypal.github.io", true},
		{"paypal.com.", "PayPal.com", false},
		{"mcp.paypal.com", "paypal.com", false},
		{"api1.example.com", "api2.example.com", false},
		{"stripe.com", "paypal.com", false},
		{"box.com", "fox.com", false},
		{"127.0.0.1", "127.0.0.2", false},
		{"localhost", "paypal.com", false},
	} {
		if got := ImitatesName(c.host, c.known); got != c.want {
			t.Errorf("Imitates(%q, %q) = %v", c.host, c.known, got)
		}
	}
}
