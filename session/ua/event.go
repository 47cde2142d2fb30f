package ua

import (
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sip"
)

// EventType says what has happened. Its value is the name that the talkburst command prints.
type EventType string

// The events outside calls.
const (
	Registered EventType = "registered"
	// RegistrationFailed reports a failed refresh, which will be tried again.
	RegistrationFailed EventType = "registration_failed"
	// Affiliations gives the groups that the server has this client affiliated to.
	Affiliations EventType = "affiliations"
	// AlertRaised and AlertCancelled give the group in Details.Target, and the user in By.
	AlertRaised    EventType = "alert_raised"
	AlertCancelled EventType = "alert_cancelled"
	// GroupPatched and GroupSplit confirm Patch and Split. Reason names the groups that are still missing.
	GroupPatched EventType = "group_patched"
	GroupSplit   EventType = "group_split"
	// PreEstablished and PreEstablishedReleased follow the pre-established session.
	PreEstablished         EventType = "pre_established"
	PreEstablishedReleased EventType = "pre_established_released"
)

// The events of a call. Each call ends with one CallFailed or one CallReleased, at release step 2.
const (
	// CallIncoming reports a call that waits for Call.Answer.
	CallIncoming    EventType = "call_incoming"
	CallRinging     EventType = "call_ringing"
	CallEstablished EventType = "call_established"
	CallFailed      EventType = "call_failed"
	CallReleased    EventType = "call_released"
	// CallParticipants gives the users in the call, after Call.Watch.
	CallParticipants EventType = "call_participants"
	// UrgencyChanged gives the state of a call, or of a group whose call the UA is not in, in Details.
	// It also reports each further user who declares an emergency.
	UrgencyChanged EventType = "urgency_changed"
	// UrgencyRefused reports that the server has refused Call.SetUrgency.
	UrgencyRefused EventType = "urgency_refused"
	// MulticastStarted and MulticastStopped say by which way the call is received.
	MulticastStarted EventType = "multicast_started"
	MulticastStopped EventType = "multicast_stopped"

	FloorGranted EventType = "floor_granted"
	FloorTaken   EventType = "floor_taken"
	FloorDenied  EventType = "floor_denied"
	FloorQueued  EventType = "floor_queued"
	FloorRevoked EventType = "floor_revoked"
	FloorIdle    EventType = "floor_idle"
	FloorTimeout EventType = "floor_timeout"
	// FloorWarning and FloorInactive occur off-network: T206 and T230 have run out.
	FloorWarning  EventType = "floor_warning"
	FloorInactive EventType = "floor_inactive"
	// FloorTalkerStopped reports that one of several talkers has stopped.
	FloorTalkerStopped EventType = "floor_talker_stopped"
	// FloorCancelled reports that a dispatcher has cancelled the user's request. FloorCancelResult answers Call.CancelQueued.
	FloorCancelled    EventType = "floor_cancelled"
	FloorCancelResult EventType = "floor_cancel_result"
)

var floorEvents = map[participant.Kind]EventType{
	participant.Granted: FloorGranted, participant.Taken: FloorTaken, participant.Denied: FloorDenied, participant.Position: FloorQueued,
	participant.Revoked: FloorRevoked, participant.Idle: FloorIdle, participant.TimedOut: FloorTimeout,
	participant.Stopped: FloorTalkerStopped, participant.Cancelled: FloorCancelled, participant.CancelResult: FloorCancelResult,
	participant.Warned: FloorWarning, participant.Inactive: FloorInactive,
}

// Event is something that the user should know.
type Event struct {
	Time time.Time
	Type EventType
	// Call is nil outside a call. Details and State are as the event left them.
	Call    *Call
	Details Details
	State   participant.State
	// Message holds the details of a floor event, such as the talker, the cause or the position.
	Message floor.Message
	// Status is the SIP status of a failure. Reason is the text of a Warning, or why a call was released.
	Status int
	Reason string
	// List holds the groups of Affiliations, the users of CallParticipants, or in a floor event the others who hold the floor.
	List []string
	// By is the user whose emergency, peril or alert it is. Location may come with an alert.
	By       string
	Location *sip.Location
}

// mailbox hands events over in order, so that a slow reader never holds up the floor.
type mailbox struct {
	deliver func(Event)
	running sync.WaitGroup

	mu     sync.Mutex
	queue  []Event
	busy   bool
	closed bool
}

func (m *mailbox) post(e Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.deliver == nil || m.closed {
		return
	}
	if m.queue = append(m.queue, e); !m.busy {
		m.busy = true
		m.running.Go(m.drain)
	}
}

func (m *mailbox) drain() {
	for {
		m.mu.Lock()
		events := m.queue
		m.queue, m.busy = nil, len(events) > 0
		m.mu.Unlock()
		if len(events) == 0 {
			return
		}
		for _, e := range events {
			m.deliver(e)
		}
	}
}

// close returns once every event has been delivered.
func (m *mailbox) close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.running.Wait()
}
