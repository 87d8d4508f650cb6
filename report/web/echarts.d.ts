// The part of ECharts that report.js uses.

interface Chart {
  setOption(option: object, replaces: boolean): void;
  dispatchAction(action: object): void;
  convertToPixel(finder: object, value: number): number;
  on(event: "brushEnd", handler: (event: { areas: { coordRange: number[] }[] }) => void): void;
  resize(): void;
}

/** What a custom series may ask of the item that it draws. */
interface Item {
  value(dimension: number): number;
  coord(point: number[]): number[];
  size(extent: number[]): number[];
  visual(kind: "color"): string;
}

declare const echarts: { init(box: HTMLElement): Chart };
