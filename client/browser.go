package client

import (
	"errors"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

// openBrowser starts a browser at address. It uses no shell, and gives
// the browser none of this process's streams or secrets.
func openBrowser(address string) error {
	command, err := browserCommand()
	if err != nil {
		return err
	}
	placeholder := slices.Index(command, "%s")
	if placeholder > 0 {
		command[placeholder] = address
	} else {
		command = append(command, address)
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "USHER_") })
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() { _ = cmd.Wait() }()
	return nil
}

// browserCommand returns the program and arguments in $BROWSER, or else the system's command that opens a URL.
func browserCommand() ([]string, error) {
	// Try the whole value first, because a program's path may hold spaces.
	browser := os.Getenv("BROWSER")
	path, err := exec.LookPath(browser)
	if err == nil {
		return []string{path}, nil
	}
	words := strings.Fields(browser)
	switch {
	case len(words) > 0:
		return words, nil
	case runtime.GOOS == "darwin":
		return []string{"open"}, nil
	case runtime.GOOS == "windows":
		return []string{"rundll32", "url.dll,FileProtocolHandler"}, nil
	case hasDisplay():
		return []string{"xdg-open"}, nil
	}
	return nil, errors.New("there is no display, and BROWSER is not set")
}

// hasDisplay reports whether the environment shows any sign of a desktop.
func hasDisplay() bool {
	for _, name := range []string{"DISPLAY", "WAYLAND_DISPLAY", "WSL_DISTRO_NAME", "XDG_RUNTIME_DIR"} {
		if os.Getenv(name) != "" {
			return true
		}
	}
	return false
}
