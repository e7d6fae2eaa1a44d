// A button that is held to talk: by a finger, the mouse or the space bar.

/** These have their own use for the space bar. A list of choices opens with Enter too. */
const OWN_SPACE = "input, textarea, button, summary, dialog *";

/**
 * @param {HTMLElement} button
 * @param {(isHeld: boolean) => void} onChange
 * @param {() => boolean} isTalking Whether the last press still stands.
 */
export function holdToTalk(button, onChange, isTalking) {
  let isHeld = false;
  /** @param {boolean} wanted */
  const hold = (wanted) => {
    const isUsable = button.offsetParent !== null && !button.matches(":disabled");
    if (wanted === isHeld || (wanted && !isUsable)) return;
    isHeld = wanted;
    onChange(isHeld);
  };

  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    hold(true);
  };
  button.onlostpointercapture = () => hold(false);
  button.oncontextmenu = (event) => event.preventDefault();
  // A screen reader, or Enter, cannot hold anything. It clicks once to talk, and again to stop.
  button.onclick = (event) => {
    if (event.detail !== 0) return;
    const wanted = !isTalking();
    hold(false);
    hold(wanted);
  };

  // Or the space bar would not talk, but press whichever button was last clicked.
  addEventListener("click", ({ detail }) => {
    const isClicked = detail > 0 && document.activeElement?.matches("button:not(dialog *)");
    if (isClicked) button.focus({ preventScroll: true });
  });

  /** @param {KeyboardEvent} event */
  const isTalkKey = ({ key, target }) =>
    key === " " && (target === button || !(target instanceof Element && target.matches(OWN_SPACE)));
  addEventListener("keydown", (event) => {
    if (!isTalkKey(event) || button.offsetParent === null) return;
    event.preventDefault();
    if (!event.repeat) hold(true);
  });
  addEventListener("keyup", (event) => {
    if (isTalkKey(event)) event.preventDefault();
    if (event.key === " ") hold(false);
  });
  // The key would go up in another window, and leave the microphone open.
  addEventListener("blur", () => hold(false));
}
