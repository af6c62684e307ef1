package sandbox

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	// runner matches the programs whose first operand is the code to run.
	runner = regexp.MustCompile(
		`^(node(js)?|npx|npm|pnpm|pnpx|yarn|bunx?|deno|tsx|ts-node|python[\d.]*|uvx?|pipx|` +
			`ruby|perl|php|java|dotnet|go|(ba|da|z)?sh)$`)
	// subcommands may stand between a runner and its operand.
	subcommands = strings.Fields(`run exec x dlx tool`)
	// codeFlags are the runners' flags whose value is code, or a folder that holds it.
	codeFlags = strings.Fields(`
		--prefix --package -p --cwd --dir -C --require -r --import --loader
		--directory --project --from --with --with-editable --python --spec -cp -classpath --class-path`)
	scriptExtensions = strings.Fields(`.js .mjs .cjs .ts .mts .py .pyz .rb .pl .php .sh .jar .dll`)
	// searchPaths are the variables that list folders from which code is loaded.
	searchPaths = strings.Fields(`PATH NODE_PATH PYTHONPATH LD_LIBRARY_PATH CLASSPATH`)
)

// maxInterpreters bounds a chain of scripts whose #! lines name each other.
const maxInterpreters = 4

// command is a server's command line, and the variables that its settings add.
type command struct {
	words []string
	env   map[string]string
}

func (c command) getenv(name string) string {
	if value, ok := c.env[name]; ok {
		return value
	}
	return os.Getenv(name)
}

// code lists the files and folders that the command is known to run: its
// program, the scripts among its arguments, and their interpreters.
func (c command) code() []string {
	var files []string
	if program, err := exec.LookPath(c.words[0]); err == nil {
		files = append(files, program)
	}
	files = append(files, c.operands()...)
	for _, argument := range c.words[1:] {
		if isScript(argument) {
			files = append(files, argument)
		}
	}

	var code []string
	for _, file := range files {
		for range maxInterpreters {
			if !exists(file) {
				break
			}
			code = append(code, file)
			file = c.interpreterOf(file)
		}
	}
	return code
}

// operands returns the arguments that tell a runner what to run. Not all are paths.
func (c command) operands() []string {
	program := filepath.Base(c.words[0])
	if !runner.MatchString(program) {
		return nil
	}
	var operands []string
	arguments := c.words[1:]
	for i := 0; i < len(arguments); i++ {
		argument := arguments[i]
		flag, value, joined := strings.Cut(argument, "=")
		switch {
		case slices.Contains(codeFlags, flag) && joined:
			operands = append(operands, filepath.SplitList(value)...)
		case slices.Contains(codeFlags, flag) && i+1 < len(arguments):
			i++
			operands = append(operands, filepath.SplitList(arguments[i])...)
		case strings.HasPrefix(argument, "-"), slices.Contains(subcommands, argument):
		case program == "npx": // it prefers a package that is installed in the working folder
			return append(operands, argument,
				filepath.Join("node_modules", argument), filepath.Join("node_modules", ".bin", argument))
		default:
			return append(operands, argument)
		}
	}
	return operands
}

func isScript(path string) bool {
	return slices.Contains(scriptExtensions, filepath.Ext(path)) && exists(path) && !isFolder(path)
}

// interpreterOf returns the program that file's #! line runs, or "".
func (c command) interpreterOf(file string) string {
	words := shebang(file)
	if len(words) == 0 {
		return ""
	}
	if filepath.Base(words[0]) != "env" {
		return words[0]
	}
	for _, word := range words[1:] {
		if !strings.HasPrefix(word, "-") && !strings.Contains(word, "=") {
			return c.lookPath(word)
		}
	}
	return ""
}

// lookPath finds a program as the command's own process would, or returns "".
func (c command) lookPath(name string) string {
	if strings.Contains(name, "/") {
		return name
	}
	for _, folder := range filepath.SplitList(c.getenv("PATH")) {
		if path, err := exec.LookPath(filepath.Join(folder, name)); err == nil && filepath.IsAbs(folder) {
			return path
		}
	}
	return ""
}

// shebang returns the words of file's #! line, if it has one.
func shebang(file string) []string {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() { // opening a pipe would wait
		return nil
	}
	f, err := os.Open(file)
	if err != nil {
		return nil
	}
	defer f.Close()
	start, _ := io.ReadAll(io.LimitReader(f, 256)) // as much as the kernel reads
	line, _, _ := strings.Cut(string(start), "\n")
	if rest, ok := strings.CutPrefix(line, "#!"); ok {
		return strings.Fields(rest)
	}
	return nil
}

// searchFolders lists the folders in which the command looks for more code.
func (c command) searchFolders() []string {
	var folders []string
	for _, variable := range searchPaths {
		list := c.env[variable]
		if variable == "PATH" { // the only one that is inherited
			list = c.getenv(variable)
		}
		for _, folder := range filepath.SplitList(list) {
			if filepath.IsAbs(folder) {
				folders = append(folders, folder)
			}
		}
	}
	return folders
}

// named lists the files and folders that the arguments name, also as in --root=FOLDER.
func (c command) named() []string {
	var paths []string
	for _, argument := range c.words[1:] {
		if _, path := splitFlag(argument); exists(path) {
			paths = append(paths, path)
		}
	}
	return paths
}

// splitFlag splits --name=value after its equals sign. Any other argument is all value.
func splitFlag(argument string) (flag, value string) {
	if name, value, ok := strings.Cut(argument, "="); ok && strings.HasPrefix(name, "-") {
		return name + "=", value
	}
	return "", argument
}
