package console

import (
	"errors"

	"github.com/usher-mcp/usher/internal/identity/factor"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
)

// ownFactorSections is the part of the account page about the second factor. Only a user with a password has it.
func (v *visit) ownFactorSections() ([]web.Section, error) {
	if v.whyNoPassword() != "" {
		return nil, nil
	}
	f, err := v.operator.SecondFactor(v.ctx, v.user.ID)
	if err != nil {
		return nil, err
	}
	if f == nil {
		return []web.Section{{
			Heading: factorHeading,
			Text:    "Your password alone signs you in. Add a code from an authenticator app.",
			Links:   []web.Link{{Text: "Set up a second factor", To: factorPath}},
		}}, nil
	}
	links := []web.Link{{Text: "New recovery codes", To: newRecoveryPath}, {Text: "Use another app", To: factorPath}}
	if v.whyFactorStays() == "" {
		links = append(links, web.Link{Text: "Remove", To: removeFactorPath})
	}
	return []web.Section{{Heading: factorHeading, Facts: factorFacts(f), Links: links}}, nil
}

// whyNoFactor says why the user has no second factor to change, or returns "" if they have one.
func (v *visit) whyNoFactor() string {
	if v.user.FactorID == "" {
		return "You have no second factor."
	}
	return ""
}

// whyFactorStays says why the user cannot remove a second factor, or returns "" if they can.
func (v *visit) whyFactorStays() string {
	if v.Sessions.RequiresFactor(v.user.User) {
		return "Your account must have a second factor. You can move it to another app."
	}
	return v.whyNoFactor()
}

// whyNoEnrolment says why the user cannot set up a second factor, or returns "" if they can.
func (v *visit) whyNoEnrolment() string {
	if v.user.Provider != "" {
		return "You sign in with a provider. Set up a second factor there."
	}
	return v.whyNoPassword()
}

func factorPage(v *visit) (web.Panel, error) {
	title := "Set up a second factor"
	text := "Confirm that it is you. You then scan a picture with an authenticator app, on your phone or computer."
	if v.user.FactorID != "" {
		title = "Use another app"
		text += " The old app and its recovery codes work until you have finished."
	}
	return v.factorPanel(title, text, v.proofForm("begin", "Continue"), v.whyNoEnrolment()), nil
}

func newRecoveryPage(v *visit) (web.Panel, error) {
	const text = "Your present recovery codes stop working, and your other browsers are signed out."
	return v.factorPanel("New recovery codes", text, v.proofForm("renew", "Make new codes"), v.whyNoFactor()), nil
}

func removeFactorPage(v *visit) (web.Panel, error) {
	const text = "Your password alone will sign you in. Your other browsers are signed out."
	form := v.proofForm("confirm", "Remove it")
	return v.factorPanel("Remove your second factor", text, form, v.whyFactorStays()), nil
}

// factorPanel returns a page with one form, or with whyNot in its place unless that is empty.
func (v *visit) factorPanel(title, text string, form *web.Form, whyNot string) web.Panel {
	section := web.Section{Text: text, Form: form}
	if whyNot != "" {
		section = web.Section{Text: whyNot}
	}
	back := web.Link{Text: "Back to your account", To: accountPath}
	return web.Panel{Title: title, Links: []web.Link{back}, Sections: []web.Section{section}}
}

// proofForm asks for the password, and for a code if the user has a second factor. Its action calls checkProof.
func (v *visit) proofForm(verb, submit string) *web.Form {
	form := v.form(verb, submit, passwordField("current_password", "Current password", "current-password"))
	if v.user.FactorID != "" {
		form.Fields = append(form.Fields, web.Field{
			Name:         "code",
			Label:        "Code",
			Hint:         "From your authenticator app, or one of your recovery codes.",
			Autocomplete: "one-time-code",
			Required:     true,
		})
	}
	return form
}

// checkProof checks a proofForm, unless whyNot refuses it. It returns the id of the user's second factor, if any.
func (v *visit) checkProof(whyNot string) (factorID string, err error) {
	if whyNot != "" {
		return "", refuse(whyNot)
	}
	// The password comes first, so that a stolen session can neither guess codes nor use up the throttle.
	if err := v.tryCurrentPassword(); err != nil {
		return "", err
	}
	if v.user.FactorID == "" {
		return "", nil
	}
	factorID, err = v.Factors.Check(v.ctx, v.user.User, v.posted("code"))
	return factorID, v.explainFactorError(err)
}

// explainFactorError turns a factor.Refusal into a refusal of the form. Any other err is returned as it is.
func (v *visit) explainFactorError(err error) error {
	refused, ok := errors.AsType[*factor.Refusal](err)
	if !ok {
		return err
	}
	if refused.RetryAfter == 0 {
		return refuse(refused.Text)
	}
	httpx.SetRetryAfter(v.w, refused.RetryAfter)
	return &refusal{text: refused.Text, status: refused.Status}
}

// beginEnrolment leads to the step that a sign-in takes when it requires a second factor.
func beginEnrolment(v *visit) (result, error) {
	factorID, err := v.checkProof(v.whyNoEnrolment())
	if err != nil {
		return result{}, err
	}
	pending := session.Pending{User: v.user.User, FactorID: factorID, NewSecret: factor.NewSecret()}
	err = v.Sessions.SetPending(v.w, v.r, pending)
	return result{next: urlWith(session.FactorPath, "next", accountPath)}, err
}

func renewRecoveryCodes(v *visit) (result, error) {
	factorID, err := v.checkProof(v.whyNoFactor())
	if err != nil {
		return result{}, err
	}
	issued, err := v.Factors.RenewRecoveryCodes(v.ctx, v.user.User, factorID)
	if err != nil {
		return result{}, v.explainFactorError(err)
	}
	if err := v.Sessions.SignInWithFactor(v.w, v.r, v.user.User, issued.ID, v.user.ForAdmin); err != nil {
		return result{}, err
	}
	v.Sessions.SetRecoveryCodes(v.w, v.user.User, issued.RecoveryCodes)
	return result{next: urlWith(session.RecoveryCodesPath, "next", accountPath)}, nil
}

func removeOwnFactor(v *visit) (result, error) {
	factorID, err := v.checkProof(v.whyFactorStays())
	if err != nil {
		return result{}, err
	}
	if err := v.Factors.Remove(v.ctx, v.user.User, factorID); err != nil {
		return result{}, v.explainFactorError(err)
	}
	if err := v.Sessions.SignIn(v.w, v.r, v.user.User, v.user.ForAdmin); err != nil {
		return result{}, err
	}
	const notice = "Your second factor is removed, and your other browsers are signed out."
	return result{notice: notice, next: accountPath}, nil
}
