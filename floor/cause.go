package floor

import (
	"strconv"
	"strings"
	"time"
)

// Cause is a Reject Cause. Deny and Revoke give the same numbers different meanings.
type Cause uint16

// Causes in a Deny (8.2.6.2).
const (
	DenyTaken         Cause = 1
	DenyInternalError Cause = 2
	DenyAlone         Cause = 3
	DenyRetryAfter    Cause = 4
	DenyReceiveOnly   Cause = 5
	DenyNoResources   Cause = 6
	DenyQueueFull     Cause = 7
)

// Causes in a Revoke (8.2.10.2).
const (
	RevokeAlone        Cause = 1
	RevokeTooLong      Cause = 2
	RevokeNoPermission Cause = 3
	RevokePreempted    Cause = 4
	RevokeNoResources  Cause = 6
	RevokeByClient     Cause = 7
)

// Explain says in words what c means in a message of type t, which is Deny or Revoke.
func (c Cause) Explain(t Type) string {
	words := [...]struct{ deny, revoke string }{
		1: {"another user has the floor", "nobody else is in the call"},
		2: {"internal server error", "talked too long"},
		3: {"nobody else is in the call", "no permission to talk"},
		4: {"retry-after time has not passed", "pre-empted"},
		5: {"receive only", "other reason"},
		6: {"no resources", "no resources"},
		7: {"queue full", "revoked by another user"},
	}
	switch {
	case c == 0 || int(c) >= len(words):
		return "other reason"
	case t == Revoke:
		return words[c].revoke
	default:
		return words[c].deny
	}
}

// Explain says in words what the result means.
func (r Result) Explain() string {
	switch r {
	case ResultCancelled:
		return "the requests are cancelled"
	case ResultNotAuthorised:
		return "not authorised"
	case ResultQueueEmpty:
		return "the queue is empty"
	case ResultNoneQueued:
		return "none of those users is queued"
	case ResultSomeNotQueued:
		return "some of those users were not queued"
	}
	return "other reason"
}

// The published Revoke has no field for the drafts' retry-after time, so it rides in the
// phrase, which published clients only display.
const retryAfterPrefix = "retry-after="

// RetryAfterPhrase returns the phrase that bars requests for d, rounded up to seconds.
func RetryAfterPhrase(d time.Duration) string {
	return retryAfterPrefix + strconv.Itoa(int(seconds(d)))
}

// RetryAfter returns the time that the message's phrase bars requests for, or 0.
func (m Message) RetryAfter() time.Duration {
	text, ok := strings.CutPrefix(strings.TrimSpace(m.Phrase), retryAfterPrefix)
	n, err := strconv.ParseUint(text, 10, 16)
	if !ok || err != nil {
		return 0
	}
	return time.Duration(n) * time.Second
}

// seconds rounds up, so that a time that is left is never reported as none.
func seconds(d time.Duration) uint16 {
	const most = 0xffff * time.Second
	return uint16((min(max(d, 0), most) + time.Second - 1) / time.Second)
}
