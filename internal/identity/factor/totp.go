package factor

import (
	"bytes"
	"crypto/rand"
	"encoding/base32"
	"image"
	"image/draw"
	"image/png"
	"net/url"
	"strings"
	"time"

	"github.com/boombuler/barcode"
	"github.com/boombuler/barcode/qr"
	"github.com/pquerna/otp/hotp"
	"github.com/pquerna/otp/totp"
)

// Codes have the defaults of RFC 6238, which are the library's too: SHA-1, six digits and 30 seconds.
const (
	stepSeconds = 30
	secretBytes = 20
)

// NewSecret returns a secret for one-time codes, in base32.
func NewSecret() string {
	secret := make([]byte, secretBytes)
	_, _ = rand.Read(secret) // never fails
	return base32.StdEncoding.EncodeToString(secret)
}

// matchingStep returns the time step whose code this is. The steps before and after now count too, for a slow typist
// or a clock that is off. If two have the same code it returns the later, so that the code cannot be used twice.
func matchingStep(secret, code string, now time.Time) (step int64, matches bool) {
	present := now.Unix() / stepSeconds
	for step := present + 1; step >= present-1; step-- {
		if hotp.Validate(code, uint64(step), secret) {
			return step, true
		}
	}
	return 0, false
}

// Setup is three ways to give a secret to an authenticator app.
type Setup struct {
	Key     string // to type
	URI     string // otpauth://, to open on the device that has the app
	Picture []byte // the URI as a QR code, in PNG
}

// SetupOf returns the Setup of secret. The app lists it under the user's name and the host of issuerURL.
func SetupOf(secret, issuerURL, userName string) (Setup, error) {
	issuer, err := url.Parse(issuerURL)
	if err != nil {
		return Setup{}, err
	}
	raw, err := base32.StdEncoding.DecodeString(secret)
	if err != nil {
		return Setup{}, err
	}
	host := strings.ReplaceAll(issuer.Hostname(), ":", ".") // In the URI a colon ends the issuer, and IPv6 has some.
	key, err := totp.Generate(totp.GenerateOpts{Issuer: "Usher " + host, AccountName: userName, Secret: raw})
	if err != nil {
		return Setup{}, err
	}
	picture, err := drawQR(key.URL())
	return Setup{Key: strings.Join(inFours(secret), " "), URI: key.URL(), Picture: picture}, err
}

// drawQR draws text with the white margin that scanners need, which the picture of package otp lacks.
func drawQR(text string) ([]byte, error) {
	const (
		module = 8 // pixels
		margin = 4 * module
	)
	code, err := qr.Encode(text, qr.M, qr.Auto)
	if err != nil {
		return nil, err
	}
	side := code.Bounds().Dx() * module
	code, err = barcode.Scale(code, side, side)
	if err != nil {
		return nil, err
	}
	canvas := image.NewGray(image.Rect(0, 0, side+2*margin, side+2*margin))
	draw.Draw(canvas, canvas.Bounds(), image.White, image.Point{}, draw.Src)
	draw.Draw(canvas, canvas.Bounds().Inset(margin), code, image.Point{}, draw.Src)
	var encoded bytes.Buffer
	err = png.Encode(&encoded, canvas)
	return encoded.Bytes(), err
}
