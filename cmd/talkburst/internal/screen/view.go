package screen

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
)

var (
	plain  = lipgloss.NewStyle()
	faint  = plain.Faint(true)
	notice = plain.Foreground(lipgloss.Red).Bold(true)
	banner = plain.Bold(true).Padding(1, 2).Foreground(lipgloss.Black)
	inks   = map[session.Protocol]lipgloss.Style{session.SIP: plain.Foreground(lipgloss.Cyan), session.MONP: plain.Foreground(lipgloss.Cyan), session.Floor: plain.Foreground(lipgloss.Yellow)}
)

// headline returns the one thing that the user has to know.
func (st status) headline() (string, lipgloss.Style) {
	waiting, resting := banner.Background(lipgloss.Yellow), banner.Background(lipgloss.White)
	switch state := offnetwork.Equivalent(st.state); {
	case state == "":
		return "NO CALL   press g and type a group, such as fire", resting
	case st.call.Event == string(ua.CallIncoming):
		return "INCOMING CALL from " + st.call.Caller + "   a answers, h declines", waiting
	case st.call.Event != string(ua.CallEstablished):
		return "CALLING", waiting
	case state == participant.StartStop && st.call.Kind != string(session.OffNetwork):
		return "IN A CALL without floor control", banner.Background(lipgloss.Green)
	case state == participant.HasPermission && st.duration > 0:
		return fmt.Sprintf("YOU HAVE THE FLOOR   %.0f s left", max(0, st.duration-time.Since(st.granted)).Seconds()), banner.Background(lipgloss.Green)
	case state == participant.HasPermission:
		return "YOU HAVE THE FLOOR", banner.Background(lipgloss.Green)
	case state == participant.Queued:
		return fmt.Sprintf("QUEUED at position %d", st.position), waiting
	case state == participant.PendingRequest:
		return "ASKING FOR THE FLOOR", waiting
	case st.talker != "":
		return "LISTENING to " + st.talker, banner.Background(lipgloss.Cyan)
	}
	return "THE FLOOR IS IDLE", resting
}

func (st status) facts(priority string) []string {
	call, talker, voice := "-", cmp.Or(st.talker, "-"), "-"
	if st.call.Event != "" {
		call = strings.TrimSpace(st.call.Kind + " " + st.call.Target + " " + st.call.Codec + " " + strings.ReplaceAll(st.call.Protection, "_", " "))
	}
	if offnetwork.Equivalent(st.state) == participant.HasPermission {
		talker = strings.TrimSuffix("you, "+st.talker, ", ")
	}
	const recent = 200 * time.Millisecond
	if time.Since(st.spoke) < recent {
		voice = "sending"
	} else if time.Since(st.heard) < recent {
		voice = "receiving"
	}
	var lines []string
	for _, fact := range [][2]string{{"Call", call}, {"State", cmp.Or(string(st.state), "-")}, {"Talker", talker}, {"Voice", voice}, {"Priority", cmp.Or(priority, "normal")}} {
		lines = append(lines, faint.Render(fmt.Sprintf("  %-9s", fact[0]))+console.Printable(fact[1]))
	}
	return lines
}

func (m *model) View() tea.View {
	st := m.screen.snapshot()
	registered := map[bool]string{true: "registered at ", false: "not registered at "}[st.registered]
	if m.screen.offNetwork {
		registered = "off-network on "
	}
	text, style := st.headline()
	if st.urgency > floor.Normal {
		text, style = strings.ToUpper(strings.ReplaceAll(st.urgency.String(), "_", " "))+"   "+text, style.Background(lipgloss.Red)
	}
	text = plain.MaxWidth(max(1, m.width-4)).Render(console.Printable(text))
	lines := []string{plain.Bold(true).Render(console.Printable(m.screen.user)) + faint.Render("  "+registered+m.screen.server)}
	lines = append(lines, strings.Split(style.Width(m.width).Render(text), "\n")...)
	lines = append(append(lines, st.facts(m.priority)...), "  "+notice.Render(console.Printable(st.notice)))
	room := max(0, m.height-len(lines)-1)
	recent := make([]string, room)
	for i, l := range st.lines[max(0, len(st.lines)-room):] {
		recent[i] = faint.Render(l.at.Format("15:04:05.000 ")) + inks[l.protocol].Render(l.text)
	}
	if m.help {
		clear(recent)
		copy(recent, strings.Split(console.Help, "\n"))
	}
	lines = append(append(lines[:min(len(lines), max(0, m.height-1))], recent...), m.footer())
	view := tea.NewView(plain.MaxWidth(m.width).Render(strings.Join(lines, "\n")))
	view.AltScreen, view.KeyboardEnhancements.ReportEventTypes = true, true
	return view
}

func (m *model) footer() string {
	if m.typing {
		return "> " + console.Printable(m.typed) + plain.Reverse(true).Render(" ")
	}
	talk := "space talk/stop"
	if m.holding {
		talk = "hold space talk"
	}
	return plain.Reverse(true).Render(talk + "  0-9 priority  g group  h hang up  : command  ? help  q quit")
}
