package rig

import "net/http/httptest"

// Trusting makes b accept the certificate of a test's own TLS server.
func (b *Browser) Trusting(server *httptest.Server) *Browser {
	b.client.Transport = server.Client().Transport
	return b
}
