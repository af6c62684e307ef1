package app

import (
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// rateLimiter is a limiter, with the way to find its limit in the settings.
type rateLimiter struct {
	*limit.Limiter
	settingIn func(config.RateLimits) config.Limit
}

// newLimiter returns a limiter that follows rate_limits through reloads. Call it only while a is assembled.
func (a *App) newLimiter(name string, settingIn func(config.RateLimits) config.Limit) *limit.Limiter {
	setting := settingIn(a.cfg.RateLimits)
	limiter := limit.New(name, setting.Rate, setting.Burst, a.audit)
	limiter.SetEnabled(a.cfg.RateLimits.Enabled)
	a.limiters = append(a.limiters, rateLimiter{Limiter: limiter, settingIn: settingIn})
	return limiter
}

func publicLimit(l config.RateLimits) config.Limit   { return l.Public }
func registerLimit(l config.RateLimits) config.Limit { return l.Register }
func tokenLimit(l config.RateLimits) config.Limit    { return l.Token }
func mcpLimit(l config.RateLimits) config.Limit      { return l.MCP }
func failureLimit(l config.RateLimits) config.Limit  { return l.Failures }

// setRateLimits puts limits in force. What callers have used stays used.
func (a *App) setRateLimits(limits config.RateLimits) {
	a.local.SetLimits(limits)
	a.work.SetEnabled(limits.Enabled)
	for _, limiter := range a.limiters {
		setting := limiter.settingIn(limits)
		limiter.SetLimit(setting.Rate, setting.Burst)
		limiter.SetEnabled(limits.Enabled)
	}
}
