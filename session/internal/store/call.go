package store

import "time"

// Call is what a node of a cluster saves of a call, besides its legs. The JSON of these types is a stored format.
type Call struct {
	ID string `json:"id"`
	// Moves is how often the call had moved when this was saved.
	Moves  int       `json:"moves"`
	Group  string    `json:"group,omitempty"`
	Kind   string    `json:"kind"`
	Began  time.Time `json:"began"`
	Caller string    `json:"caller"`
	Callee string    `json:"callee,omitempty"`
	Format Format    `json:"format"`
	// Limit is when its maximum duration runs out.
	Limit     time.Time `json:"limit,omitzero"`
	Nonce     []byte    `json:"nonce"`
	Initiator uint32    `json:"initiator,omitempty"`
	// Standing is set for a patch that lasts until it is split, and Constituents for one that is in no configuration.
	Standing     bool     `json:"standing,omitempty"`
	Constituents []string `json:"constituents,omitempty"`
	// Floor is nil without floor control.
	Floor *Floor `json:"floor,omitempty"`
}

// Floor has talkers and a queue only when the call is handed over.
type Floor struct {
	Sequence uint16  `json:"sequence"`
	Talkers  []Place `json:"talkers,omitempty"`
	Queue    []Place `json:"queue,omitempty"`
}

// Place is a leg's grant or request.
type Place struct {
	Leg      uint32 `json:"leg"`
	Priority uint8  `json:"priority,omitempty"`
}

// Format is a speech format.
type Format struct {
	PayloadType uint8  `json:"payload_type"`
	Codec       string `json:"codec"`
	Params      string `json:"params,omitempty"`
}

// Leg is one participant of a call.
type Leg struct {
	ID    uint32 `json:"id"`
	Call  string `json:"call"`
	Moves int    `json:"moves"`

	User     string `json:"user"`
	IMPU     string `json:"impu"`
	Core     bool   `json:"core,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	Contact  string `json:"contact,omitempty"`
	Source   Flow   `json:"source"`
	Private  bool   `json:"private,omitempty"`
	Plain    bool   `json:"plain,omitempty"`
	Dialled  bool   `json:"dialled,omitempty"`
	Told     string `json:"told"`

	// SDP is the client's description, without keys. Format is as the server has described it.
	SDP        string `json:"sdp"`
	Format     Format `json:"format"`
	SSRC       uint32 `json:"ssrc"`
	Multiplex  bool   `json:"multiplex,omitempty"`
	SDPID      uint64 `json:"sdp_id"`
	SDPVersion uint64 `json:"sdp_version"`

	Dialog Dialog `json:"dialog"`
}

// Dialog is an established INVITE session.
type Dialog struct {
	CallID     string   `json:"call_id"`
	Local      string   `json:"local"`
	Remote     string   `json:"remote"`
	LocalTag   string   `json:"local_tag"`
	RemoteTag  string   `json:"remote_tag"`
	Target     string   `json:"target"`
	Routes     []string `json:"routes,omitempty"`
	LocalSeq   uint32   `json:"local_cseq"`
	RemoteSeq  uint32   `json:"remote_cseq"`
	Flow       Flow     `json:"flow"`
	LargeByTCP bool     `json:"large_by_tcp,omitempty"`

	Caller    bool `json:"caller,omitempty"`
	Updates   bool `json:"updates,omitempty"`
	Refresher bool `json:"refresher,omitempty"`
	Interval  int  `json:"interval_s"`
}

// Alarm holds the emergencies, imminent perils and alerts of a group or a private call.
type Alarm struct {
	Group        string        `json:"group,omitempty"`
	Declarations []Declaration `json:"declarations,omitempty"`
	Alerts       []Alert       `json:"alerts,omitempty"`
}

// Declaration is one user's.
type Declaration struct {
	User    string `json:"user"`
	Name    string `json:"name"`
	Urgency string `json:"urgency"`
}

// Alert has a latitude and a longitude in Location, or nothing.
type Alert struct {
	User     string    `json:"user"`
	Location []float64 `json:"location,omitempty"`
}
