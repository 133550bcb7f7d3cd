package cli

import (
	"context"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

var screenshots = flag.String("screenshots", "", "save the browser's pages in this `folder`")

// A tab is a page of a headless Chromium.
type tab struct {
	workplace
	ctx context.Context
}

// browser starts a Chromium that can reach nothing but loopback.
func (w workplace) browser() tab {
	opts := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(w, "chromium")), chromedp.WindowSize(900, 700),
		chromedp.Env(append(w.env, "TMPDIR="+os.TempDir())...), chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(w.Context()), 3*time.Minute)
	w.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, opts...)
	w.Cleanup(cancel)
	return tab{w, ctx}.newTab()
}

func (t tab) newTab() tab {
	ctx, cancel := chromedp.NewContext(t.ctx)
	t.Cleanup(cancel)
	if err := chromedp.Do(ctx); err != nil { // opens it
		t.Fatal(err)
	}
	return tab{t.workplace, ctx}
}

// run brings the tab to the front and returns the result of an action.
func run[T any](t tab, action chromedp.Action[T]) T {
	t.Helper()
	_, err := chromedp.Call(t.ctx, page.BringToFront, cdp.Empty{})
	result, actionErr := chromedp.Run(t.ctx, action)
	if err := errors.Join(err, actionErr); err != nil {
		t.Fatal(err)
	}
	return result
}

// text waits for an element, and returns its text.
func (t tab) text(selector chromedp.CSS) string {
	t.Helper()
	return run(t, chromedp.Text(selector, chromedp.NodeVisible))
}

func (t tab) click(selector chromedp.CSS) {
	t.Helper()
	run(t, chromedp.Click(selector))
}

// shoot saves the page in light and dark, if the flag asks for it.
func (t tab) shoot(name string) {
	if *screenshots == "" {
		return
	}
	for _, theme := range []string{"light", "dark"} {
		media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}}
		_, err := chromedp.Call(t.ctx, emulation.SetEmulatedMedia, media)
		if err := errors.Join(err, os.WriteFile(filepath.Join(*screenshots, name+"-"+theme+".png"), run(t, chromedp.FullScreenshot(100)), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestFromTheExampleAppThroughConsentToARefusal(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	app := w.browser()
	webapp := filepath.Join(w.dir, "webapp")
	if out, err := exec.Command("go", "build", "-o", webapp, filepath.Join(testenv.Root(), "examples", "webapp")).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	w.exits(0, "keyturn keys new root --algorithm ml-dsa-44")
	w.exits(0, "keyturn custodian allow https://notes.example --key root --scopes NoteReadAction,NoteCreateAction")
	w.write("deny.txt", "")
	site, api := w.freeAddress(), w.freeAddress()
	custodian := w.serve("custodian", "serve", "--key", "root")
	proxy := w.serve("proxy", "--upstream", "http://"+api, "--route", "POST /messages=MessageCreateAction", "--deny", "deny.txt")
	w.start(webapp, "-listen", site, "-api-listen", api, "-proxy", proxy.URL, "-custodian", custodian.URL)
	post := func(message string) {
		run(app, chromedp.SetValue(chromedp.CSS("input"), message))
		app.click("button")
	}

	run(app, chromedp.Navigate("http://"+site))
	post("Olá <b>mundo</b>")
	w.contains(app.text(`[data-state="waiting"]`), "Waiting for you")

	owner := app.newTab()
	run(owner, chromedp.Navigate(custodian.Page))
	w.contains(owner.text("#pending"), "http://"+site)
	owner.shoot("consent")
	owner.click("#pending .primary")

	w.contains(app.text(`[data-state="accepted"]`), "Accepted")
	w.contains(app.text("#messages"), "Olá <b>mundo</b>\nby "+custodian.Identity[:16])
	app.shoot("accepted")

	run(owner, chromedp.Navigate(custodian.Page))
	owner.click(chromedp.CSS(`#grants form:has([value="http://` + site + `"]) .danger`))
	w.contains(owner.text("#revoked"), "http://"+site)
	owner.shoot("revoked")
	w.write("deny.txt", w.exits(0, "keyturn custodian deny-list --key root"))

	post("Again")
	w.contains(app.text(`[data-state="refused"]`), "401 denied")
	app.shoot("refused")
}
