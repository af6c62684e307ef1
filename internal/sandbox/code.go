package sandbox

import (
	"io"
	"maps"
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
	// packageRunners take the name of a package, unless the operand is plainly a path.
	packageRunners = strings.Fields(`npx npm pnpm pnpx yarn bunx uvx pipx`)
	// subcommands may stand between a runner and its operand.
	subcommands = strings.Fields(`run exec x dlx tool`)
	// codeFlags are the runners' flags whose value is code, or a folder that holds it.
	codeFlags = strings.Fields(`
		--prefix --package -p --cwd --dir -C --require -r --import --loader
		--directory --project --from --with --with-editable --python --spec -cp -classpath --class-path`)
	scriptExtensions = strings.Fields(`.js .mjs .cjs .ts .mts .cts .tsx .py .pyz .rb .pl .php .sh .jar .dll`)
	// searchPaths are the variables that list folders from which code is loaded.
	searchPaths = strings.Fields(`
		PATH NODE_PATH PYTHONPATH LD_LIBRARY_PATH CLASSPATH
		HOME XDG_CACHE_HOME UV_CACHE_DIR npm_config_cache NPM_CONFIG_CACHE`)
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
	operands, _ := c.operands()
	files = append(files, operands...)
	files = slices.AppendSeq(files, maps.Values(c.abbreviated()))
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

// operands returns the paths from which a runner takes what it runs, not all of
// which exist. names are the runner's arguments that are no paths, whatever they look like.
func (c command) operands() (paths, names []string) {
	program := filepath.Base(c.words[0])
	if !runner.MatchString(program) {
		return nil, nil
	}
	arguments := c.words[1:]
	for i := 0; i < len(arguments); i++ {
		argument := arguments[i]
		flag, value, joined := strings.Cut(argument, "=")
		hasNext := i+1 < len(arguments)
		switch {
		case slices.Contains(codeFlags, flag) && joined:
			paths = append(paths, filepath.SplitList(value)...)
		case slices.Contains(codeFlags, flag) && hasNext:
			i++
			paths = append(paths, filepath.SplitList(arguments[i])...)
		case argument == "-m" && hasNext: // Python looks for the module in the working folder first
			module := arguments[i+1]
			if top, _, _ := strings.Cut(module, "."); hasAny(".", top, top+".py") {
				paths = append(paths, ".")
			}
			return paths, append(names, module)
		case strings.HasPrefix(argument, "-"):
		case slices.Contains(subcommands, argument):
			names = append(names, argument)
		case slices.Contains(packageRunners, program) && !strings.HasPrefix(argument, ".") && !filepath.IsAbs(argument):
			if program == "npx" { // it prefers a package that is installed in the working folder
				paths = append(paths, "node_modules/"+argument, "node_modules/.bin/"+argument)
			}
			return paths, append(names, argument)
		default:
			return append(paths, argument), names
		}
	}
	return paths, names
}

// abbreviated maps each argument that lacks the extension of its script, as in `node dist/index`, to that script.
// It looks at the arguments of any program, since a wrapper such as env may stand before the runner.
func (c command) abbreviated() map[string]string {
	scripts := map[string]string{}
	_, names := c.operands()
	for _, argument := range c.words[1:] {
		_, path := splitFlag(argument)
		if path == "" || exists(path) || slices.Contains(names, argument) {
			continue
		}
		for _, extension := range scriptExtensions {
			if isScript(path + extension) {
				scripts[path] = path + extension
				break
			}
		}
	}
	return scripts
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
		if variable == "PATH" { // the only one that a sandbox inherits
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

// unconfinedFolders lists where a runner also looks for code when it has Usher's home and working folder.
func (c command) unconfinedFolders() []string {
	if !runner.MatchString(filepath.Base(c.words[0])) {
		return nil
	}
	home := c.getenv("HOME")
	return []string{".", filepath.Join(home, ".npm", "_npx"), filepath.Join(home, ".cache", "uv")}
}

// named lists the files and folders that the arguments name, also as in --root=FOLDER.
func (c command) named() []string {
	_, names := c.operands()
	var paths []string
	for _, argument := range c.words[1:] {
		if _, path := splitFlag(argument); exists(path) && !slices.Contains(names, argument) {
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
