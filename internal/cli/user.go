package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
)

func userCommand() *cobra.Command {
	return group("user", "Manage local users", userAdd(), userList(), userSet(), userPasswd(),
		userDisable("disable", "Stop a user's sign-ins and tokens from working", true),
		userDisable("enable", "Let a disabled user back in", false),
		userDelete())
}

func userAdd() *cobra.Command {
	cmd := &cobra.Command{Use: "add NAME", Short: "Add a user", Args: between(1, 1)}
	var n operator.NewUser
	flags := cmd.Flags()
	flags.StringVar(&n.Email, "email", "", "email `ADDRESS`, taken as verified")
	flags.StringArrayVar(&n.Groups, "group", nil, "a `GROUP` of the user's; repeat for more")
	flags.BoolVar(&n.Admin, "admin", false, "make the user an administrator")
	imported := flags.Bool("bcrypt-stdin", false, "read a bcrypt hash from standard input, in place of a password")
	password := passwordFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("password-stdin", "bcrypt-stdin")
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (_ report, err error) {
		n.Name = args[0]
		if *imported {
			n.BcryptHash, err = readLine(cmd, "bcrypt hash")
		} else {
			n.Password, err = password()
		}
		if err != nil {
			return report{}, err
		}
		u, err := s.AddUser(ctx, n)
		return sentence(u, "user %s: added", u.Name), err
	})
}

func userList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List users", Args: between(0, 0)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		users, err := operator.All(ctx, s.Users, func(u operator.User) string { return u.Name })
		return table(users, "NAME EMAIL GROUPS ROLE STATUS CREATED", func(u operator.User) []string {
			return []string{u.Name, u.Email, strings.Join(u.Groups, ","), either(u.Admin, "admin", "user"), status(u.Disabled), when(u.CreatedAt)}
		}), err
	})
}

func userSet() *cobra.Command {
	cmd := &cobra.Command{Use: "set NAME", Short: "Change a user's address, groups or role", Args: between(1, 1)}
	var change operator.UserChange
	flags := cmd.Flags()
	email := flags.String("email", "", "email `ADDRESS`, taken as verified")
	flags.StringArrayVar(&change.Groups, "group", nil, "replaces every `GROUP`: repeat for more, or give \"\" for none")
	admin := flags.Bool("admin", false, "make the user an administrator; --admin=false undoes it")
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		if !slices.ContainsFunc([]string{"email", "group", "admin"}, flags.Changed) {
			return report{}, errors.New("nothing to change; `usher user set --help` lists the flags")
		}
		if flags.Changed("email") {
			change.Email = email
		}
		if flags.Changed("admin") {
			change.Admin = admin
		}
		if slices.Equal(change.Groups, []string{""}) {
			change.Groups = []string{}
		}
		return done("user", args[0], "changed"), s.SetUser(ctx, args[0], change)
	})
}

func userPasswd() *cobra.Command {
	cmd := &cobra.Command{Use: "passwd NAME", Short: "Set a user's password, and sign their browsers out", Args: between(1, 1)}
	read := passwordFlag(cmd)
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		password, err := read()
		if err != nil {
			return report{}, err
		}
		return done("user", args[0], "password changed"), s.SetPassword(ctx, args[0], password)
	})
}

func userDisable(verb, short string, disabled bool) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		return done("user", args[0], verb+"d"), s.SetUserDisabled(ctx, args[0], disabled)
	})
}

func userDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete NAME", Short: "Delete a user and revoke their grants", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		return done("user", args[0], "deleted"), s.DeleteUser(ctx, args[0])
	})
}
