package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
)

func userInvite() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite NAME",
		Short: "Add a user, and print a link at which they choose their password",
		Args:  argCount(1, 1),
	}
	var newUser operator.NewUser
	profileFlags(cmd, &newUser)
	ttl := linkLifetimeFlag(cmd, "7d", operator.InvitationTTL)
	run := func(ctx context.Context, cfg *config.Config, s *operator.Service, args []string) (report, error) {
		newUser.Name = args[0]
		link, err := s.InviteUser(ctx, newUser, *ttl)
		if err != nil {
			return report{}, err
		}
		warnIfPasswordsAreOff(cmd, cfg)
		return passwordLinkReport(link, "invited"), nil
	}
	return withOperatorAndConfig(cmd, run)
}

func userReset() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reset NAME",
		Short: "Print a link at which a user chooses a new password, and lift their sign-in throttle",
		Args:  argCount(1, 1),
	}
	ttl := linkLifetimeFlag(cmd, "24h", operator.ResetTTL)
	run := func(ctx context.Context, cfg *config.Config, s *operator.Service, args []string) (report, error) {
		link, err := s.ResetPassword(ctx, args[0], *ttl)
		if err != nil {
			return report{}, err
		}
		warnIfPasswordsAreOff(cmd, cfg)
		r := passwordLinkReport(link, "reset link made")
		if !link.Invited {
			r.addLines("Their present password works until they use it.")
		}
		return r, nil
	}
	return withOperatorAndConfig(cmd, run)
}

// linkLifetimeFlag adds --expires, and returns where its value goes. usualText is usual as the help shows it.
func linkLifetimeFlag(cmd *cobra.Command, usualText string, usual time.Duration) *time.Duration {
	ttl := usual
	usage := "how long the link works, a `DURATION` of at most 30d (default " + usualText + ")"
	cmd.Flags().Func("expires", usage, func(text string) error {
		var given *time.Duration
		if err := durationFlag(&given)(text); err != nil {
			return err
		}
		ttl = *given
		return nil
	})
	return &ttl
}

func warnIfPasswordsAreOff(cmd *cobra.Command, cfg *config.Config) {
	if !cfg.LocalSignIn {
		warn(cmd, "local_sign_in is false; the link works only while it is true")
	}
}

func passwordLinkReport(link operator.PasswordLink, result string) report {
	r := sentence(link, "user %s: %s", link.Name, result)
	r.addLines("", link.URL, "",
		"Send this link to them alone: whoever has it can choose their password.",
		"It works once, until "+formatTime(link.ExpiresAt)+". Any earlier link has stopped working.")
	return r
}
