package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/names"
)

func userCommand() *cobra.Command {
	return group("user", "Manage local users", userInvite(), userAdd(), userList(), userSet(),
		userReset(), userPasswd(),
		userDisable("disable", "Stop a user's sign-ins and tokens from working", true),
		userDisable("enable", "Let a disabled user back in", false),
		userResetSecondFactor(), userDelete())
}

// profileFlags adds the flags that describe a new user.
func profileFlags(cmd *cobra.Command, newUser *operator.NewUser) {
	flags := cmd.Flags()
	flags.StringVar(&newUser.Email, "email", "", "email `ADDRESS`, taken as verified")
	flags.StringArrayVar(&newUser.Groups, "group", nil, "a `GROUP` of the user's; repeat for more")
	flags.BoolVar(&newUser.Admin, "admin", false, "make the user an administrator")
}

func userAdd() *cobra.Command {
	cmd := &cobra.Command{Use: "add NAME", Short: "Add a user", Args: argCount(1, 1)}
	var newUser operator.NewUser
	profileFlags(cmd, &newUser)
	hasHash := cmd.Flags().Bool("bcrypt-stdin", false, "read a bcrypt hash from standard input, in place of a password")
	readPassword := passwordFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("password-stdin", "bcrypt-stdin")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		newUser.Name = args[0]
		var err error
		if *hasHash {
			newUser.BcryptHash, err = readLine(cmd, "bcrypt hash")
		} else {
			newUser.Password, err = readPassword()
		}
		if err != nil {
			return report{}, err
		}
		u, err := s.AddUser(ctx, newUser)
		return sentence(u, "user %s: added", u.Name), err
	})
}

func userList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List users", Args: argCount(0, 0)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		users, err := operator.All(ctx, s.Users, func(u operator.User) string { return u.Name })
		return table(users, "NAME EMAIL GROUPS ROLE STATUS CREATED DECLARED_NAME", userRow), err
	})
}

func userRow(u operator.User) []string {
	role := "user"
	if u.Admin {
		role = "admin"
	}
	status := statusName(u.Disabled)
	if u.Invited && !u.Disabled {
		status = "invited"
	}
	return []string{
		u.Name, u.Email, strings.Join(u.Groups, ","), role, status, formatTime(u.CreatedAt),
		names.Quote(names.OfUser(u.Stored()).Declared, true),
	}
}

func userSet() *cobra.Command {
	cmd := &cobra.Command{Use: "set NAME", Short: "Change a user's address, groups or role", Args: argCount(1, 1)}
	var change operator.UserChange
	flags := cmd.Flags()
	email := flags.String("email", "", "email `ADDRESS`, taken as verified")
	flags.StringArrayVar(&change.Groups, "group", nil, "replaces every `GROUP`: repeat for more, or give \"\" for none")
	admin := flags.Bool("admin", false, "make the user an administrator; --admin=false undoes it")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		if !flags.Changed("email") && !flags.Changed("group") && !flags.Changed("admin") {
			return report{}, errors.New("nothing to change; `usher user set --help` lists the flags")
		}
		if flags.Changed("email") {
			change.Email = email
		}
		if flags.Changed("admin") {
			change.Admin = admin
		}
		change.Groups = replacementList(change.Groups)
		err := s.SetUser(ctx, args[0], change)
		return changeReport("user", args[0], "changed"), err
	})
}

func userPasswd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "passwd NAME",
		Short: "Set a user's password, and sign their browsers out",
		Args:  argCount(1, 1),
	}
	readPassword := passwordFlag(cmd)
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		password, err := readPassword()
		if err != nil {
			return report{}, err
		}
		err = s.SetPassword(ctx, args[0], password)
		return changeReport("user", args[0], "password changed"), err
	})
}

// userDisable returns the command disable or enable, which is named by verb.
func userDisable(verb, short string, disabled bool) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Args: argCount(1, 1)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		err := s.SetUserDisabled(ctx, args[0], disabled)
		return changeReport("user", args[0], verb+"d"), err
	})
}

func userDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete NAME", Short: "Delete a user and revoke their grants", Args: argCount(1, 1)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		err := s.DeleteUser(ctx, args[0])
		return changeReport("user", args[0], "deleted"), err
	})
}
