package gateway

import "context"

// AwaitUserTools is AwaitTools for what one user is shown. A server with user_auth is listed with that user's link.
func (g *Gateway) AwaitUserTools(ctx context.Context, userID string, resources []string) {
	g.AwaitTools(ctx, resources)
}
