package scenario

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
)

//go:embed pack
var pack embed.FS

// Pack names a folder of built-in scenarios.
type Pack string

// The packs.
const (
	ServerPack     Pack = "server"
	ClientPack     Pack = "client"
	OffNetworkPack Pack = "off-network"
	DemoPack       Pack = "demo"
)

// Files returns the built-in scenarios, an example of an accounts file, and the configuration of a server that fits both.
func Files() fs.FS {
	files, _ := fs.Sub(pack, "pack") // fails only for a name that is no path
	return files
}

// ServerConfig is the configuration of the server that the packs run against by default.
//
//go:embed pack/server.yaml
var ServerConfig []byte

// Load reads a pack.
func (p Pack) Load() ([]*Scenario, error) {
	all, err := loadTree(Files(), string(p), func(name string) string { return name })
	for _, s := range all {
		s.builtIn = true
	}
	return all, err
}

// Load reads files, and all the .txt files in and below folders. The error lists every mistake.
func Load(paths []string) ([]*Scenario, error) {
	var all []*Scenario
	var mistakes []error
	for _, name := range paths {
		more, err := loadPath(name)
		all, mistakes = append(all, more...), append(mistakes, err)
	}
	return all, errors.Join(mistakes...)
}

func loadPath(name string) ([]*Scenario, error) {
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		return loadTree(os.DirFS(name), ".", func(inner string) string { return filepath.Join(name, inner) })
	}
	text, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	s, err := Parse(name, text)
	return []*Scenario{s}, err
}

func loadTree(tree fs.FS, root string, shown func(string) string) (all []*Scenario, err error) {
	var mistakes []error
	err = fs.WalkDir(tree, root, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !strings.EqualFold(path.Ext(name), ".txt") || strings.HasPrefix(entry.Name(), ".") {
			return err
		}
		text, err := fs.ReadFile(tree, name)
		if err == nil {
			s, mistake := Parse(shown(name), text)
			all, mistakes = append(all, s), append(mistakes, mistake)
		}
		return err
	})
	if err == nil && len(all) == 0 {
		err = fmt.Errorf("%s holds no scenario: their names end in .txt", shown(root))
	}
	return all, errors.Join(append(mistakes, err)...)
}
