package config

import (
	"strings"
	"testing"
)

func TestApproversThatCannotWorkAreRefused(t *testing.T) {
	server := func(text string) string { return "servers: {a: {backend: 'http://127.0.0.1:1', " + text + "}}" }
	by := func(list string) string { return server("approve: [{tools: [x], by: [" + list + "]}]") }
	webhook := func(address string) string { return "gateway: {approval_webhook: '" + address + "'}" }
	for text, want := range map[string]string{
		by("self, 'group:sre', '!user:bob'"):  "",
		by("self, '!group:interns'"):          "",
		webhook("https://hooks.example/hush"): "",

		by("sre"):                            `by[0]: "sre" names nobody`,
		by("Self"):                           "self stands for the caller",
		by("'*', '!self'"):                   "by[1]: takes nothing away",
		by("'!user:bob'"):                    "by: has only exclusions",
		by("'client:ci'"):                    "by[0]: names a machine",
		webhook("http://hooks.example/hush"): "approval_webhook: must be an https URL",
		webhook("hush"):                      "approval_webhook: must be an http or https URL",

		server("issuer: 'https://id.example', approve: [{tools: [x], by: ['*']}]"): "cannot work with another issuer",
	} {
		t.Run(want, func(t *testing.T) {
			_, err := load(t, text, Overrides{})
			if want == "" {
				equal(t, err, nil)
				return
			}
			wantError(t, err, want)
			if strings.Contains(err.Error(), "hush") {
				t.Errorf("the error quotes the URL: %v", err)
			}
		})
	}
}
