//go:build linux

package interop

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const (
	consoleURL   = "http://127.0.0.1:8080/"
	consoleAdmin = "admin: {listen: 127.0.0.1:8080, token: open+sesame}\n"
	markup       = "<img/src=x/onerror=alert(1)>"
	consoleFile  = consoleAdmin + `
sip: {listen: [udp://127.0.0.1:5060], identity: sip:mcptt@example.org}
floor: {stop_talking: 5m, inactivity: 5m}
users:
  - {id: sip:alice@example.org, password: secret}
  - {id: sip:bob@example.org, password: secret}
  - {id: sip:carol@example.org, password: secret, emergency: true}
groups:
  - id: sip:fire@example.org
    members: [{user: sip:alice@example.org}, {user: sip:bob@example.org, emergency: true}]
  - id: sip:police@example.org
    members: [{user: sip:carol@example.org, emergency: true}]
  - {id: sip:incident@example.org, constituents: [sip:fire@example.org, sip:police@example.org]}
`
)

// chromium is a browser that the tests share, since it is slow to start. It looks up no name.
type chromium struct{ ctx context.Context }

func TestConsole(t *testing.T) {
	needs(t, "chromium")
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1920, 1080),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))...)
	defer stopBrowser()
	ctx, closeBrowser := chromedp.NewContext(ctx)
	defer closeBrowser()
	check(t, chromedp.Do(ctx))
	c := chromium{ctx}
	t.Run("AsksForTheTokenAndShowsALostConnection", c.asksForTheTokenAndShowsALostConnection)
	t.Run("ShowsTheFloorAndEmergencies", c.showsTheFloorAndEmergencies)
	t.Run("ActionsHaveTheirEffect", c.actionsHaveTheirEffect)
	t.Run("KeepsMarkupInNamesAsText", c.keepsMarkupInNamesAsText)
	t.Run("CopesWithFiveHundredCalls", c.copesWithFiveHundredCalls)
	t.Run("ShowsTheDemo", c.showsTheDemo)
}

// tab is a page in Chromium. Its test fails if it logs an error or asks another origin for anything.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu       sync.Mutex
	faults   []string
	requests []string
}

// browse opens a page. The browser logs each failed request, so those that the test means to cause must be expected.
func (c chromium) browse(t *testing.T, url string, expected ...string) *tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(c.ctx)
	b := &tab{t: t, ctx: ctx}
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	var readers sync.WaitGroup
	readers.Go(func() {
		for m, err := range messages {
			excused := err != nil || m.Type == "debug"
			for _, text := range expected {
				excused = excused || m.Source == "network" && strings.Contains(m.Text, text)
			}
			if !excused {
				b.note(&b.faults, m.String())
			}
		}
	})
	readers.Go(func() {
		origin, _, _ := strings.Cut(url, "#")
		for r, err := range requests {
			if err != nil {
				return
			}
			if b.note(&b.requests, r.Request.URL); !strings.HasPrefix(r.Request.URL, origin) {
				b.note(&b.faults, "a request to "+r.Request.URL)
			}
		}
	})
	t.Cleanup(func() {
		if t.Failed() {
			text, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("document.body.innerText.slice(0, 3000)"))
			t.Log("the page:\n", text)
		}
		closeTab()
		if readers.Wait(); len(b.faults) > 0 || len(b.requests) == 0 {
			t.Errorf("the page made %d requests, and had these faults: %q", len(b.requests), b.faults)
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) note(list *[]string, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	*list = append(*list, text)
}

// asked counts the requests whose URL ends so.
func (b *tab) asked(suffix string) (n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, url := range b.requests {
		if strings.HasSuffix(url, suffix) {
			n++
		}
	}
	return n
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	check(b.t, chromedp.Do(ctx, steps...))
}

// until waits for a JavaScript expression to be true.
func (b *tab) until(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	eventually(b.t, expression, func() bool {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		check(b.t, err)
		return holds
	})
}

// shows waits until a visible element has each of the texts.
func (b *tab) shows(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text)
	}
}

func (b *tab) counts(selector string, n int) {
	b.t.Helper()
	b.until("document.querySelectorAll(%q).length === %d", selector, n)
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.shows(selector+":not(:disabled)", "")
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// confirm clicks a button, and agrees to its question.
func (b *tab) confirm(selector, question string) {
	b.t.Helper()
	b.click(selector)
	b.shows("#confirm", question)
	b.click("#confirm-yes")
}

// filter goes to the filter by its key. KeyEvent would type the slash even though the page has taken the key.
func (b *tab) filter(text string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	check(b.t, err)
	b.do(chromedp.KeyEvent(text))
}

func tile(group string) string { return `.tile[data-key="sip:` + group + `@example.org"] ` }

// serveConsole starts a server, and returns it with its file.
func serveConsole(t *testing.T, text string) (server program, file string) {
	t.Helper()
	file = write(t, t.TempDir(), "talkburst.yaml", text)
	return serveFile(t, file), file
}

func (c chromium) openConsole(t *testing.T, expected ...string) *tab {
	t.Helper()
	b := c.browse(t, consoleURL+"#token=open+sesame", expected...)
	b.until(`document.getElementById("link").textContent === "Live"`)
	return b
}

func (c chromium) asksForTheTokenAndShowsALostConnection(t *testing.T) {
	server, file := serveConsole(t, consoleFile)
	b := c.browse(t, consoleURL, "401", "net::ERR_")
	b.shows("#login", "needs its token")
	b.counts(".tile", 0)
	b.do(chromedp.KeyEvent("wrong" + kb.Enter))
	b.shows("#login", "refused that token")
	b.do(chromedp.KeyEvent("open+sesame" + kb.Enter))
	b.shows(tile("fire"), "No call")
	b.do(chromedp.Reload())
	b.shows("#alarms", "No emergencies")
	b.until("localStorage.length === 0 && document.cookie === ''")

	lost := func(cause string) {
		t.Helper()
		b.shows("#lost", "No connection", cause)
		b.shows("#alarms", "unknown")
		b.until(`document.title.includes("NO CONNECTION") && getComputedStyle(document.getElementById("board")).filter === "grayscale(1)"`)
	}
	check(t, syscall.Kill(server.PID(), syscall.SIGSTOP))
	lost("does not answer")
	server.Stop(syscall.SIGKILL)
	lost("cannot be reached")
	serveFile(t, file)
	b.until(`document.getElementById("link").textContent === "Live" && document.getElementById("lost").hidden`)
	exampleUA(t, "alice")
	b.shows("#events", "alice registered")
}

func (c chromium) showsTheFloorAndEmergencies(t *testing.T) {
	serveConsole(t, consoleFile)
	b := c.openConsole(t, "404")
	b.until("location.href === %q", consoleURL)
	alice, bob, carol := exampleUA(t, "alice"), exampleUA(t, "bob"), exampleUA(t, "carol")
	alice.do("call group fire", "floor_granted")
	bob.await("floor_taken")
	bob.do("press", "floor_queued")
	b.shows(tile("fire")+".talker", "alice")
	b.shows(tile("fire")+".timer", "0:0")
	b.shows(tile("fire")+".queue", "1. bob")
	b.click("#tab-registrations")
	b.shows("#registrations li", "alice", "bob", "carol")
	if n := b.asked("/messages"); n != 0 {
		t.Errorf("%d requests for messages while no call is open", n)
	}

	// With the polls held up, only the event stream can tell of the new talker.
	b.until(`window.realFetch = fetch, window.fetch = (...args) => new Promise(go => { window.resume = go; }).then(() => realFetch(...args))`)
	b.until("window.resume")
	alice.do("release", "floor_taken")
	b.shows(tile("fire")+".talker", "bob")
	b.counts(tile("fire")+".queue li", 0)
	b.until("window.fetch = realFetch, resume(), true")

	bob.do("release", "floor_idle")
	bob.do("press", "floor_granted")
	b.shows("#access_time", " ms")
	b.do(chromedp.Focus(chromedp.CSS(tile("fire")+".name")), chromedp.KeyEvent(kb.Enter))
	b.shows("#lanes", "Server", "alice", "bob")
	b.shows("#ladder .sip.received", "INVITE")
	b.shows("#ladder .floor.received", "Request", "Release")
	b.shows("#ladder .floor.sent", "Granted", "Taken")
	b.do(chromedp.KeyEvent(kb.Escape))
	b.shows("#feeds", "")

	b.filter("nothing")
	b.shows("#empty", "Nothing matches")
	bob.do("emergency", "urgency_changed")
	b.shows(".alarm[data-level=emergency]", "Emergency", "fire", "bob")
	carol.do("alert police 53.5 9.9")
	b.shows(".alarm[data-level=alert]", "police", "carol at 53.5", "no call")
	b.until(`document.title.includes("1 emergency, 1 alert")`)
	bob.do("hangup", "call_released")
	b.shows(".alarm[data-level=emergency]", "no call")
	bob.do("cancel emergency fire")
	carol.do("cancel alert police")
	b.shows("#alarms", "No emergencies")
	alice.await("call_released")
	bob.do("call group fire peril", "call_established")
	b.shows(".alarm[data-level=imminent_peril]", "Imminent peril")
	bob.do("hangup", "call_released")
	carol.do("call private bob emergency", "floor_granted")
	b.shows(".alarm[data-level=emergency]", "carol → bob")
}

func (c chromium) actionsHaveTheirEffect(t *testing.T) {
	_, file := serveConsole(t, consoleFile)
	b := c.openConsole(t, "404", "422")
	alice, bob, carol := exampleUA(t, "alice"), exampleUA(t, "bob"), exampleUA(t, "carol")
	alice.do("call group fire", "floor_granted")
	b.shows(tile("fire")+".talker", "alice")

	b.click(tile("fire") + ".choose")
	b.click(tile("police") + ".choose")
	b.confirm("#patch", "Patch fire, police?")
	carol.await("floor_taken.*alice")
	b.shows(tile("police"), "Patched into", "alice")
	b.counts(".tile", 4)
	b.confirm(`.tile:not([data-phase=off]) .join:not([hidden])`, "Split")
	b.counts(".tile", 3)
	b.confirm(tile("incident")+".join", "Patch fire, police?")
	b.shows(tile("fire"), "Patched into incident")
	b.confirm(tile("incident")+".join", "Split incident?")
	b.shows(tile("fire"), "2 of 2 in call")

	b.click(tile("fire") + ".name")
	b.click("#call-end")
	b.click("#confirm-no")
	b.confirm("#call-revoke", "Take the floor from alice?")
	alice.await("floor_revoked")
	b.confirm("#call-end", "End the call fire?")
	alice.await("call_released")
	bob.await("call_released")
	b.shows("#call", "This call has ended")
	b.shows(tile("fire"), "No call")

	alice.do("call group fire", "floor_granted")
	b.shows(tile("fire")+".talker", "alice")
	b.click(tile("fire") + ".name")
	b.confirm(`[data-user="sip:bob@example.org"] .remove`, "Remove bob from fire?")
	bob.await("call_released")

	write(t, filepath.Dir(file), filepath.Base(file), consoleFile+"  - {id: sip:harbour@example.org, members: [{user: sip:bob@example.org}]}\n")
	b.confirm("#reload", "configuration")
	b.shows(tile("harbour"), "1 member")
	write(t, filepath.Dir(file), filepath.Base(file), consoleFile+`"`+markup+`": 1`)
	b.confirm("#reload", "configuration")
	b.shows("#notice.failed", "Reload failed", markup)
	b.counts("#notice img", 0)
}

// The page must not rely on the server's checks of names, so the answers are changed on their way into it.
func (c chromium) keepsMarkupInNamesAsText(t *testing.T) {
	serveConsole(t, consoleFile)
	b := c.openConsole(t, "net::ERR_")
	b.until(`window.realFetch = fetch, window.fetch = async (...args) => {
		const answer = await realFetch(...args);
		return new Response((await answer.text()).replace(/(?<=sip:)(fire|bob)/g, %q), answer);
	}`, markup)
	_, bob := exampleUA(t, "alice"), exampleUA(t, "bob")
	bob.do("call group fire emergency", "floor_granted")
	b.click("#tab-registrations")
	for _, place := range []string{".tile .name", ".tile .talker", ".alarm strong", ".alarm span", "#registrations b"} {
		b.shows(place, markup)
	}
	b.click(".alarm")
	b.click("#call-end")
	for _, place := range []string{"#call-name", "#participants", "#lanes", "#confirm-title"} {
		b.shows(place, markup)
	}
	b.counts("img:not(#brand img)", 0)
}

func (c chromium) copesWithFiveHundredCalls(t *testing.T) {
	flags := strings.Fields("load --groups 500 --members 2 --duration 1m --talking 0.1 --late 0")
	serveConsole(t, start(t, rig.Talkburst(), append(flags, "--print-config")...).finish()+consoleAdmin)
	start(t, rig.Talkburst(), flags...).await("measuring")
	opened := time.Now()
	b := c.openConsole(t)
	b.counts("#board[data-density=dense] .tile:not([data-phase=off])", 500)
	b.until(`[...document.querySelectorAll(".tile .name")].every((name, i) => name.textContent === "g" + (i + 1))`)
	b.until(`window.kept = document.querySelector(%q)`, tile("g499"))
	b.shows(".tile[data-phase=talking] .talker", "u")
	b.shows("#events", "talks")
	b.filter("g49")
	b.counts(".tile", 11)
	b.shows("#shown", "11 of 500")
	b.until("kept.isConnected")
	b.click(tile("g499") + ".name")
	b.shows("#participants", "u997", "u998")
	if n, most := b.asked("/calls?brief=true"), int(time.Since(opened).Seconds())+1; n == 0 || n > most {
		t.Errorf("%d polls of the calls, want 1 to %d", n, most)
	}
}

func (c chromium) showsTheDemo(t *testing.T) {
	demo := start(t, rig.Talkburst(), "demo", "--console", "--listen", "127.0.0.1:0")
	b := c.browse(t, demo.await(`http://127\.0\.0\.1:\d+/\S*`), "404")
	b.shows(tile("fireground"), "5 of 5 in call")
	b.shows(".tile[data-phase=talking]", "")
	b.click(tile("fireground") + ".name")
	b.confirm("#call-end", "End the call fireground?")
	b.shows("#call", "This call has ended")
	b.shows(tile("fireground"), "in call")
	b.do(chromedp.Navigate("about:blank"))
	demo.Stop(syscall.SIGINT)
	demo.finish()

	if err := start(t, rig.Talkburst(), "demo", "--console", "--listen", "0.0.0.0:0").Wait(rig.Patience); err == nil || !strings.Contains(err.Error(), "loopback") {
		t.Errorf("beyond loopback the demo gave %v, want a refusal", err)
	}
}
