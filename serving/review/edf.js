// A recording whose samples stay in its file. All times are true times: gaps count.

import { describeChannels } from "./channels.js";
import {
  annotationSignals,
  findStretches,
  parseAnnotations,
  stampToleranceS,
  stretch,
} from "./edf_annotations.js";
import { BLOCK_BYTES, damaged, readBytes, readHeader } from "./edf_header.js";

const CHUNK_BYTES = 2 * 2 ** 20;

export async function openRecording(file) {
  const recording = new Recording(file, await readHeader(file));
  await recording.placeInTime();
  return recording;
}

class Recording {
  annotations = [];
  #firstByte;
  #records;
  #originS = 0;
  #scanned = false;

  constructor(file, header) {
    this.file = file;
    this.header = header;
    const standard = BLOCK_BYTES * (header.signals.length + 1);
    const padded = file.size - (header.records ?? 0) * header.recordBytes;
    this.#firstByte = header.statedBytes === padded && padded > standard ? padded : standard;
    const whole = Math.floor((file.size - this.#firstByte) / header.recordBytes);
    this.#records = Math.min(header.records || whole, whole);
    if (!this.#records) throw damaged(file, "it holds no whole data record");
    const signals = header.signals.filter((signal) => !signal.isAnnotations);
    this.channels = describeChannels(signals, header.recordS);
    this.stretches = [stretch(header, 0, 0, this.#records)];
  }

  get endS() {
    return this.stretches.at(-1).endS;
  }

  /** The clock time of the first sample, or null. */
  get startMs() {
    return this.header.startMs === null ? null : this.header.startMs + this.#originS * 1000;
  }

  /** Two stamps show that a file has no gap, so only one with gaps waits for a full scan. */
  async placeInTime() {
    this.#scanned = annotationSignals(this.header).length === 0;
    if (this.#scanned) return;
    const stampS = async (at) =>
      parseAnnotations(await this.#load(at, at + 1), this.header).stampsS[0];
    // The first stamp holds the fraction of a second that the header's start time cannot.
    this.#originS = (await stampS(0)) || 0;
    const lastEndS = (await stampS(this.#records - 1)) - this.#originS + this.header.recordS;
    const unbroken = Math.abs(lastEndS - this.endS) <= stampToleranceS(this.header);
    if (!unbroken) await this.scanAnnotations();
  }

  /** Fill in `annotations` and `stretches`. Any record may hold a note, so all are read once. */
  async scanAnnotations(signal) {
    if (this.#scanned) return;
    const onsetsS = new Float64Array(this.#records);
    const found = [];
    for await (const [first, bytes] of this.#chunks(0, this.#records)) {
      signal?.throwIfAborted();
      const { stampsS, notes } = parseAnnotations(bytes, this.header);
      onsetsS.set(stampsS.map((stampS) => stampS - this.#originS), first);
      found.push(notes);
    }
    this.stretches = findStretches(this.file, this.header, onsetsS);
    this.annotations = found
      .flat()
      .map((note) => ({ ...note, onsetS: note.onsetS - this.#originS }))
      .sort((a, b) => a.onsetS - b.onsetS);
    this.#scanned = true;
  }

  /** The stretch that holds a time, or else the nearest. */
  stretchNear(timeS) {
    const distanceS = ({ onsetS, endS }) => Math.max(onsetS - timeS, timeS - endS);
    return this.stretches.reduce((best, one) => (distanceS(one) < distanceS(best) ? one : best));
  }

  /** For each channel, `{ startS, rateHz, values }` in µV between two times of one stretch. */
  async read(channels, { onsetS, endS, recordedS }, fromS, toS) {
    const shiftS = recordedS - onsetS;
    const jobs = channels.map((channel) => {
      const at = (timeS) => Math.round((timeS + shiftS) * channel.rateHz);
      const first = at(Math.max(fromS, onsetS));
      const values = new Float64Array(Math.max(at(Math.min(toS, endS)) - first, 0));
      return { channel, first, values };
    });
    const inRecords = (job, sample) => sample / job.channel.signal.samples;
    const first = Math.min(...jobs.map((job) => inRecords(job, job.first)));
    const stop = Math.max(...jobs.map((job) => inRecords(job, job.first + job.values.length)));
    const records = this.#chunks(Math.floor(first), Math.min(Math.ceil(stop), this.#records));
    for await (const [record, bytes] of records) {
      for (const job of jobs) decode(bytes, record, this.header, job);
    }
    return jobs.map(({ channel: { rateHz }, first: sample, values }) => ({
      startS: sample / rateHz - shiftS,
      rateHz,
      values,
    }));
  }

  async *#chunks(first, stop) {
    const together = Math.max(Math.floor(CHUNK_BYTES / this.header.recordBytes), 1);
    for (let at = first; at < stop; at += together) {
      yield [at, await this.#load(at, Math.min(at + together, stop))];
    }
  }

  #load(first, stop) {
    const size = this.header.recordBytes;
    return readBytes(this.file, this.#firstByte + first * size, (stop - first) * size);
  }
}

/** Copy a channel's samples from whole records into `values`, which begins at sample `first`. */
function decode(bytes, firstRecord, { recordBytes, sampleBytes }, { channel, first, values }) {
  const { samples, firstByte, scale } = channel.signal;
  const gain = scale.gain * channel.uvPerUnit;
  const offset = scale.offset * channel.uvPerUnit;
  for (let record = 0; record < bytes.length / recordBytes; record++) {
    const shift = (firstRecord + record) * samples - first;
    const stop = Math.min(samples, values.length - shift);
    for (let i = Math.max(-shift, 0); i < stop; i++) {
      const at = record * recordBytes + firstByte + i * sampleBytes;
      const low = bytes[at] | (bytes[at + 1] << 8);
      const digital = sampleBytes === 2 ? (low << 16) >> 16 : low | ((bytes[at + 2] << 24) >> 8);
      values[shift + i] = digital * gain + offset;
    }
  }
}
