// Package store keeps registrations and affiliations across restarts.
package store

import (
	"net/netip"
	"time"
)

// Store holds records by IMPU.
type Store interface {
	Load() ([]Record, error)
	// Save writes all the records or none, and returns once they would outlive a crash.
	// It deletes those that are Empty.
	Save(records []Record) error
	Close() error
}

// Record is all that is known of one public user identity. Its JSON form is the stored format.
type Record struct {
	IMPU string `json:"impu"`
	// Associated holds the subscriber's other public identities.
	Associated []string `json:"associated,omitempty"`
	// Authorised is the MCPTT ID that an access token has proved.
	Authorised string   `json:"authorised,omitempty"`
	Devices    []Device `json:"devices,omitempty"`
	Clients    []Client `json:"clients,omitempty"`
	// Revision is that of its last change in a cluster's store.
	Revision int64 `json:"-"`
}

// Empty reports whether there is nothing to keep.
func (r Record) Empty() bool { return len(r.Devices) == 0 && len(r.Clients) == 0 }

// Device is one registration.
type Device struct {
	// Key tells the devices of one IMPU apart.
	Key      string `json:"key"`
	ClientID string `json:"client_id,omitempty"`
	// Contact is the device's URI. It is empty if an IMS core did not pass it on.
	Contact string `json:"contact,omitempty"`
	// MCPTT is set if the Contact had the MCPTT feature tag.
	MCPTT bool `json:"mcptt,omitempty"`
	// Core is set for a third-party registration. Routes then names the S-CSCF, and otherwise holds the Path.
	Core    bool      `json:"core,omitempty"`
	Routes  []string  `json:"routes,omitempty"`
	Flow    Flow      `json:"flow"`
	CallID  string    `json:"call_id,omitempty"`
	Seq     uint32    `json:"cseq,omitempty"`
	Expires time.Time `json:"expires"`
}

// Flow is the way to a device's next hop.
type Flow struct {
	Network string         `json:"network"`
	Local   netip.AddrPort `json:"local"`
	Remote  netip.AddrPort `json:"remote"`
	Redial  netip.AddrPort `json:"redial,omitzero"`
	NAT     bool           `json:"nat,omitempty"`
	// Node is the node of a cluster that has the socket.
	Node string `json:"node,omitempty"`
}

// Client is what one MCPTT client has published.
type Client struct {
	ID string `json:"id"`
	// Core is set if it published through an IMS core.
	Core         bool   `json:"core,omitempty"`
	ManualAnswer bool   `json:"manual_answer,omitempty"`
	SettingsTag  string `json:"settings_etag,omitempty"`
	// Listed is set once it has published its own list of groups, which may be empty.
	Listed    bool     `json:"listed,omitempty"`
	Groups    []string `json:"groups,omitempty"`
	GroupsTag string   `json:"groups_etag,omitempty"`
}

// Memory is the store of a server that has no state file. It keeps nothing.
type Memory struct{}

// Load returns no records.
func (Memory) Load() ([]Record, error) { return nil, nil }

// Save does nothing.
func (Memory) Save([]Record) error { return nil }

// Close does nothing.
func (Memory) Close() error { return nil }
