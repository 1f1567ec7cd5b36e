// Hooks that load data, run a user's action, repeat work, and follow the tab's title and an element's size.
import { joined } from "./format.js";
import { errorInWords } from "./notices.js";
import { useEffect, useLayoutEffect, useRef, useState } from "./ui.js";

/** Calls `load(signal)` whenever `inputs` change. An earlier answer stays until a reload's has come. */
export function useLoad(load, inputs = []) {
  const [round, setRound] = useState(0);
  const [state, setState] = useState({});
  const inputsKey = JSON.stringify(inputs);
  useEffect(() => {
    const stop = new AbortController();
    const keep = (outcome) => stop.signal.aborted || setState({ inputsKey, round, ...outcome });
    load(stop.signal).then(
      (data) => keep({ data }),
      (error) => keep({ error: errorInWords(error) }),
    );
    return () => stop.abort();
  }, [inputsKey, round]);
  const { data, error } = state.inputsKey === inputsKey ? state : {};
  const isLoading = state.inputsKey !== inputsKey || state.round !== round;
  return { data, error, isLoading, reload: () => setRound((last) => last + 1) };
}

/** Reloads what `useLoad` gave at intervals. It waits for each answer, since a reload gives up the one before. */
export const useReloadEvery = (milliseconds, { isLoading, reload }) => useEvery(!isLoading && milliseconds, reload);

/** `run(work)` does one piece of work at a time, and keeps its `result` or `error`. */
export function useAction() {
  const [state, setState] = useState({});
  const isBusy = useRef(false);
  async function run(work) {
    if (isBusy.current) return;
    isBusy.current = true;
    setState({ isBusy: true });
    try {
      setState({ result: await work() });
    } catch (error) {
      setState({ error: errorInWords(error) });
    }
    isBusy.current = false;
  }
  return { ...state, run };
}

/** Calls `work` at intervals, unless `milliseconds` is falsy. */
export function useEvery(milliseconds, work, inputs = []) {
  useEffect(() => {
    const timer = milliseconds && setInterval(work, milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds, ...inputs]);
}

/** Sets the tab's title. Parts that are empty are left out. */
export function useTitle(...parts) {
  const title = joined([...parts, "SigLasso"], " · ");
  useEffect(() => void (document.title = title), [title]);
}

/** Follows an element's size. Returns the `ref` to give it, then its width and its height. */
export function useSize() {
  const element = useRef();
  const [size, setSize] = useState([0, 0]);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => setSize([contentRect.width, contentRect.height]));
    observer.observe(element.current);
    return () => observer.disconnect();
  }, []);
  return [element, ...size.map(Math.floor)];
}
