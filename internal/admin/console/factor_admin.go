package console

import (
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

const (
	factorHeading = "Second factor"
	// fewRecoveryCodes is how many are left, at most, when a page warns.
	fewRecoveryCodes = 2
)

// userFactorSections is the part of a user's page about their second factor. A provider's user has none.
func (v *visit) userFactorSections(u operator.User) ([]web.Section, error) {
	if u.Provider != "" {
		return nil, nil
	}
	f, err := v.operator.SecondFactor(v.ctx, u.ID)
	if err != nil {
		return nil, err
	}
	required := v.Sessions.RequiresFactor(u.Stored())
	section := web.Section{Heading: factorHeading, Facts: factorFacts(f)}
	switch {
	case v.isSelf(u):
		section.Links = []web.Link{{Text: "Change it in your account", To: accountPath}}
	case f == nil && required:
		section.Text = "They must set one up at their next sign-in."
	case f == nil:
		section.Text = "They can set one up in their account."
	default:
		effect := "For a lost phone. Removes the second factor and its recovery codes, and signs the user out."
		if required {
			effect += " They set up a new one at their next sign-in."
		}
		section.Actions = []web.Action{v.irreversibleRow("resetfactor", "Reset", effect)}
	}
	return []web.Section{section}, nil
}

// factorFacts describes f, which is nil for a user who has no second factor.
func factorFacts(f *store.SecondFactor) []web.Fact {
	if f == nil {
		return []web.Fact{{Name: "Authenticator app", Cell: badgeCell("not set up", web.Warning)}}
	}
	app := timeCell(f.CreatedAt)
	app.Text = "Set up " + app.Text
	app.Tight = false
	codes := textFact("Recovery codes", formatNumber(f.RecoveryCodes)+" left")
	if f.RecoveryCodes <= fewRecoveryCodes {
		codes.Badges = []web.Badge{{Text: "new ones needed", Tone: web.Warning}}
	}
	return []web.Fact{{Name: "Authenticator app", Cell: app}, codes}
}

func resetUserFactor(v *visit) (result, error) {
	u, err := v.otherUser("Change your own second factor under Your account, with a code.")
	if err != nil {
		return result{}, err
	}
	if err := v.checkConfirmed(); err != nil {
		return result{}, err
	}
	if err := v.operator.ResetSecondFactor(v.ctx, u.Name); err != nil {
		return result{}, err
	}
	return result{notice: "The second factor is removed, and the user's browsers are signed out."}, nil
}
