package cli

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/usher-mcp/usher/internal/config"
)

// passwordFlag adds --password-stdin, and returns a function that reads the password.
// No flag takes the password itself, since other users can see a process's arguments.
func passwordFlag(cmd *cobra.Command) func() (string, error) {
	piped := cmd.Flags().Bool("password-stdin", false, "read the password from standard input, instead of asking")
	return func() (string, error) {
		terminal := int(os.Stdin.Fd())
		switch {
		case term.IsTerminal(terminal):
			return askPassword(cmd, terminal)
		case *piped:
			return readLine(cmd, "password")
		}
		return "", errors.New("there is no terminal to ask for the password; pipe it in and add --password-stdin")
	}
}

// askPassword asks twice at the terminal, without echo.
func askPassword(cmd *cobra.Command, terminal int) (string, error) {
	before, err := term.GetState(terminal)
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	// Ctrl-C would otherwise end the process while the terminal's echo is off.
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt, syscall.SIGTERM)
	defer func() {
		signal.Stop(interrupted)
		close(interrupted)
	}()
	go func() {
		if _, ok := <-interrupted; ok {
			_ = term.Restore(terminal, before)
			cmd.PrintErrln("\nusher: interrupted; nothing was changed")
			os.Exit(1)
		}
	}()

	password, err := readHidden(cmd, terminal, "Password: ")
	if err != nil {
		return "", err
	}
	again, err := readHidden(cmd, terminal, "Again: ")
	if err != nil {
		return "", err
	}
	if password != again {
		return "", errors.New("the two passwords differ; try again")
	}
	return password, nil
}

// readHidden shows prompt, and reads one line from the terminal without echo.
func readHidden(cmd *cobra.Command, terminal int, prompt string) (string, error) {
	cmd.PrintErr(prompt)
	line, err := term.ReadPassword(terminal)
	cmd.PrintErrln()
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	return string(line), nil
}

// readLine returns standard input, which must be one line, without its end.
func readLine(cmd *cobra.Command, what string) (string, error) {
	text, err := config.ReadText(cmd.InOrStdin())
	if err != nil {
		return "", fmt.Errorf("cannot read the %s from standard input: %w", what, err)
	}
	text = strings.TrimRight(text, "\n")
	if text == "" || strings.Contains(text, "\n") {
		return "", fmt.Errorf("standard input must hold the %s, on one line", what)
	}
	return text, nil
}
