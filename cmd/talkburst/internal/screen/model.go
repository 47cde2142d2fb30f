package screen

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session/ua"
)

func (st *status) apply(e console.Event) {
	switch ua.EventType(e.Event) {
	case ua.Registered:
		st.registered = true
	case ua.RegistrationFailed:
		st.registered, st.notice = false, e.String()
	case ua.AlertRaised:
		st.notice = "EMERGENCY ALERT from " + e.By + " in " + e.Target
		st.log("", e.String())
	case ua.AlertCancelled:
		st.notice = "The alert from " + e.By + " is cancelled."
	case ua.UrgencyChanged:
		st.notice = strings.TrimSuffix(e.Target+" is in the state "+strings.ToUpper(e.Urgency)+", by "+e.By, ", by ")
	case ua.UrgencyRefused:
		st.notice = "Refused: " + e.Reason
	case ua.CallFailed:
		st.notice = fmt.Sprint("The call failed: ", e.Status, " ", e.Reason)
	case ua.CallReleased:
		st.notice = "The call is over: " + e.Reason
	case ua.CallIncoming, ua.CallRinging, ua.CallEstablished, ua.FloorGranted:
		st.notice = ""
	case ua.FloorDenied:
		st.notice = "Denied: " + e.Reason
	case ua.FloorRevoked:
		st.notice = "Revoked: " + e.Reason
	case ua.FloorCancelled:
		st.notice = "A dispatcher has cancelled the request."
	case ua.FloorWarning:
		st.notice = fmt.Sprintf("The burst will be cut off in %d s.", e.Duration)
	case ua.FloorTimeout:
		st.notice = "No answer has come."
	case ua.FloorTaken, ua.FloorTalkerStopped, ua.FloorIdle, ua.FloorQueued:
	default:
		st.log("", e.String())
	}
	if e.Event == string(ua.CallFailed) || e.Event == string(ua.CallReleased) {
		delete(st.calls, e.Target)
	} else if e.State != "" {
		st.calls[e.Target] = st.calls[e.Target].after(e)
	}
}

func (c callStatus) after(e console.Event) callStatus {
	switch ua.EventType(e.Event) {
	case ua.CallIncoming, ua.CallRinging, ua.CallEstablished:
		c.call, c.talker = e, ""
	case ua.FloorGranted:
		c.talker, c.granted, c.duration = strings.Join(e.Talkers, ", "), e.Time, time.Duration(e.Duration)*time.Second
	case ua.FloorTaken:
		if c.talker = cmp.Or(strings.Join(e.Talkers, ", "), e.Talker, "somebody"); e.Alias != "" && len(e.Talkers) < 2 {
			c.talker += " (" + e.Alias + ")"
		}
	case ua.FloorTalkerStopped, ua.FloorIdle:
		c.talker = strings.Join(e.Talkers, ", ")
	case ua.FloorQueued:
		c.position = int(*e.Position)
	default:
	}
	return c
}

// model is the keyboard's side of the screen.
type model struct {
	screen        *Screen
	console       *console.Console
	commands      chan string
	width, height int
	priority      string
	typing, help  bool
	typed         string
	// holding is set on a terminal that reports when a key is let go.
	holding bool
}

type tick struct{}

func nextTick() tea.Cmd { return tea.Tick(redraw, func(time.Time) tea.Msg { return tick{} }) }

func (m *model) Init() tea.Cmd { return nextTick() }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tick:
		m.refresh()
		return m, nextTick()
	case tea.WindowSizeMsg:
		m.width, m.height = cmp.Or(msg.Width, m.width), cmp.Or(msg.Height, m.height)
	case tea.KeyboardEnhancementsMsg:
		m.holding = msg.SupportsEventTypes()
	case tea.PasteMsg:
		m.typing, m.typed = true, m.typed+strings.Join(strings.Fields(msg.Content), " ")
	case tea.KeyReleaseMsg:
		if msg.Code == tea.KeySpace && !m.typing && m.refresh() != "" {
			m.do("release")
		}
	case tea.KeyPressMsg:
		switch {
		case msg.String() == "ctrl+c" || !m.typing && msg.String() == "q":
			return m, tea.Quit
		case m.typing:
			m.edit(msg)
		case !msg.IsRepeat:
			m.key(msg.String())
		}
	}
	return m, nil
}

// refresh asks for the state, since a press or a release changes it without an event. It is "" outside a call.
func (m *model) refresh() (state participant.State) {
	var details ua.Details
	if call := m.console.UA.Current(); call != nil {
		state, details = call.State(), call.Details()
	}
	m.screen.change(func(st *status) {
		st.state, st.urgency, st.callStatus = state, details.Urgency, st.calls[details.Target]
	})
	return state
}

func (m *model) do(command string) {
	m.screen.change(func(st *status) { st.notice = "" })
	select {
	case m.commands <- command:
	default:
	}
}

func (m *model) key(key string) {
	commands := map[string]string{"a": "answer", "h": "hangup", "p": "position", "r": "rejoin", "!": "emergency"}
	openings := map[string]string{":": "", "enter": "", "c": "call ", "g": "call group "}
	opening, opens := openings[key]
	switch m.help = key == "?" && !m.help; {
	case key == "space":
		state := offnetwork.Equivalent(m.refresh())
		if !m.holding && (state == participant.HasPermission || state == participant.PendingRequest || state == participant.Queued) {
			m.do("release")
		} else {
			m.do(strings.TrimSpace("press " + m.priority))
		}
	case len(key) == 1 && key >= "0" && key <= "9":
		m.priority = strings.TrimPrefix(key, "0")
	case opens:
		m.typing, m.typed = true, opening
	case commands[key] != "":
		m.do(commands[key])
	}
}

func (m *model) edit(key tea.KeyPressMsg) {
	switch letters := []rune(m.typed); key.String() {
	case "enter":
		m.do(m.typed)
		m.typing, m.typed = false, ""
	case "esc":
		m.typing, m.typed = false, ""
	case "backspace":
		m.typed = string(letters[:max(0, len(letters)-1)])
	default:
		m.typed += key.Text
	}
}
