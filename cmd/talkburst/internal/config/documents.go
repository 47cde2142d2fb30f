package config

import (
	"errors"

	"github.com/talkburst/talkburst/session/server"
)

// origin is where a group of a document came from.
type origin struct{}

// groupDocuments adds the groups of the TS 24.481 documents that the patterns name.
func (c *converter) groupDocuments(patterns []string, _ *server.Config) {
	if c.origins = nil; len(patterns) > 0 {
		c.Fail("group_documents", errors.New("this build cannot read group documents"))
	}
}

// invalid records a mistake that the server has found.
func (c *converter) invalid(mistake *server.ConfigError) { c.Fail(mistake.Path, mistake.Err) }
