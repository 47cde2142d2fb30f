package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/groupdoc"
	"github.com/talkburst/talkburst/session/server"
)

// origin is where a group of a document came from.
type origin struct {
	key, file string // the key is that of the pattern, such as "group_documents.0"
	document  groupdoc.Document
}

// groupDocuments adds the groups of the TS 24.481 documents that the patterns name.
func (c *converter) groupDocuments(patterns []string, cfg *server.Config) {
	c.origins = map[string]origin{}
	seen := map[string]bool{}
	for i, pattern := range patterns {
		key := "group_documents." + strconv.Itoa(i)
		files, err := c.glob(strings.TrimSpace(pattern))
		c.check(key, err)
		for _, file := range files {
			if !seen[file] { // patterns may overlap
				seen[file] = true
				c.groupDocument(key, file, cfg)
			}
		}
	}
}

func (c *converter) groupDocument(key, file string, cfg *server.Config) {
	text, err := readDocument(file)
	if err != nil {
		c.Fail(key, err)
		return
	}
	document, mistakes := groupdoc.Parse(text, cfg.Floor)
	for _, mistake := range mistakes {
		c.Fail(key, fmt.Errorf("%s: %v", file, mistake))
	}
	if len(mistakes) > 0 {
		return
	}
	for _, warning := range document.Warnings {
		c.warn(key, fmt.Sprintf("%s: %v", file, warning))
	}
	c.origins["groups."+strconv.Itoa(len(cfg.Groups))] = origin{key, file, document}
	cfg.Groups = append(cfg.Groups, document.Group)
}

func readDocument(file string) ([]byte, error) {
	switch info, err := os.Stat(file); {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular(): // a pipe would block the reload
		return nil, fmt.Errorf("%s is not a file: for those in a folder, write a pattern such as groups/*.xml", file)
	case info.Size() > groupdoc.MaxSize:
		return nil, fmt.Errorf("%s is larger than %d MiB", file, groupdoc.MaxSize>>20)
	}
	raw, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	text, line, err := Text(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: line %d: %w", file, line, err)
	}
	return text, nil
}

var literally = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]", `\`, `\\`)

// glob returns at least one path, or an error. As in a shell, a wildcard passes over the hidden
// files that editors leave.
func (c *converter) glob(pattern string) ([]string, error) {
	if pattern == "" {
		return nil, errors.New("the entry is empty")
	}
	whole := filepath.Clean(c.path(pattern))
	if _, err := os.Lstat(whole); err == nil {
		return []string{whole}, nil
	}
	if !filepath.IsAbs(pattern) { // the name of the configuration's folder is no pattern
		whole = filepath.Join(literally.Replace(filepath.ToSlash(filepath.Dir(c.name))), pattern)
	}
	files, err := filepath.Glob(whole)
	if err != nil {
		return nil, fmt.Errorf("%q: %w", pattern, err)
	}
	hidden := func(path string) bool { return strings.HasPrefix(filepath.Base(path), ".") }
	if !hidden(pattern) {
		files = slices.DeleteFunc(files, hidden)
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("no file matches %s", c.path(pattern))
	}
	return files, nil
}

var groupPath = regexp.MustCompile(`^(groups\.\d+)\.(.*)$`)

// invalid records a mistake that the server has found, at the document if it is in one's group.
func (c *converter) invalid(mistake *server.ConfigError) {
	if parts := groupPath.FindStringSubmatch(mistake.Path); parts != nil {
		if from, ok := c.origins[parts[1]]; ok {
			c.Fail(from.key, fmt.Errorf("%s: %v", from.file, from.document.Locate(parts[2], mistake.Err)))
			return
		}
	}
	c.Fail(mistake.Path, mistake.Err)
}
