package web

import (
	"encoding/base64"
	"html/template"
	"strings"
)

// FactorCode asks for a code of the user's second factor.
type FactorCode struct {
	CSRF, Flow, Next string // the hidden fields, as in SignIn
	User             string
	Error            string
}

// FactorSetup shows the secret of a new second factor, and asks for its first code.
type FactorSetup struct {
	FactorCode
	Required bool   // the user cannot sign in without it
	Key      string // the secret, to type
	URI      string // otpauth://
	Picture  []byte // a PNG
}

// RecoveryCodes shows new recovery codes.
type RecoveryCodes struct {
	Codes    []string // none if they have been shown before
	Continue string   // the page that waits
}

func (FactorCode) file() string    { return "factor_code.html" }
func (FactorSetup) file() string   { return "factor_setup.html" }
func (RecoveryCodes) file() string { return "recovery_codes.html" }

// AppLink returns URI for a link. Like PictureSource, it vouches for a scheme that templates would refuse.
func (s FactorSetup) AppLink() template.URL { return template.URL(s.URI) }

// PictureSource returns Picture as a data URL.
func (s FactorSetup) PictureSource() template.URL { return dataURL("image/png", s.Picture) }

// Download returns the codes as a text file in a data URL.
func (c RecoveryCodes) Download() template.URL {
	return dataURL("text/plain", []byte(strings.Join(c.Codes, "\n")+"\n"))
}

func dataURL(mediaType string, content []byte) template.URL {
	return template.URL("data:" + mediaType + ";base64," + base64.StdEncoding.EncodeToString(content))
}
