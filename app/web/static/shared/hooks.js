// Loading, and doing.
import { useEffect, useRef, useState } from "./ui.js";

/** Calls `load(signal)` whenever `inputs` change. An earlier answer stays until a reload's has come. */
export function useLoad(load, inputs = []) {
  const [round, setRound] = useState(0);
  const [state, setState] = useState({});
  const asked = JSON.stringify(inputs);
  useEffect(() => {
    const stop = new AbortController();
    const keep = (found) => stop.signal.aborted || setState({ asked, ...found });
    load(stop.signal).then(
      (data) => keep({ data }),
      (error) => keep({ error: error.message }),
    );
    return () => stop.abort();
  }, [asked, round]);
  return { ...(state.asked === asked && state), reload: () => setRound((last) => last + 1) };
}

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
      setState({ error: error.message });
    }
    isBusy.current = false;
  }
  return { ...state, run };
}

export function useEvery(milliseconds, work, inputs = []) {
  useEffect(() => {
    const timer = milliseconds && setInterval(work, milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds, ...inputs]);
}
